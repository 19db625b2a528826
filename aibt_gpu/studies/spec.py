"""Reading a study's description. Every mistake is reported by its key before any work starts."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aibt_gpu import limits
from aibt_gpu.denoising.options import MIN_LENGTH
from aibt_gpu.errors import InputError
from aibt_gpu.files.read import read_recording
from aibt_gpu.files.table import ReadOptions
from aibt_gpu.files.text.decoding import decode
from aibt_gpu.model import checks
from aibt_gpu.model.streams import MAX_SEED
from aibt_gpu.studies import keys, noises, signals
from aibt_gpu.studies.design import Cell, Study, digest
from aibt_gpu.studies.method_spec import read_methods
from aibt_gpu.studies.methods import Trial
from aibt_gpu.studies.noises import Data, Noise
from aibt_gpu.studies.user.function import UserFunction
from aibt_gpu.studies.user.loading import Neighbours
from aibt_gpu.transform.wavelets import filters

_KEYS = ("signals", "lengths", "rsnr", "noise", "methods", "reference", "replicates", "seed", "block_samples")
_READ_KEYS = ("column", "delimiter", "decimal", "encoding", "sheet")


def _from_function(function: UserFunction, n: int) -> np.ndarray:
    try:
        values = checks.real_array("it", function(np.arange(1, n + 1) / n, {}, {})).reshape(n)
    except Exception as error:  # It is the user's code.
        raise InputError(f"{function.name} must give {n} values ({type(error).__name__}: {error})") from error
    return signals.standardised(values)


def _truths(
    entry: Any, lengths: list[int], folder: Path, neighbours: Neighbours
) -> Iterator[tuple[str, str, np.ndarray, str]]:
    """Name, wavelet, values and source. A function's signal is made at each length; a file has its own."""
    entry = keys.table(
        {"name": entry} if isinstance(entry, str) else entry,
        ("name", "file", "function", "wavelet", *_READ_KEYS),
    )
    if wrong := [
        key for key, value in entry.items() if key != "function" and not isinstance(value, str | Path)
    ]:
        raise InputError(f"{wrong[0]} must be text; got {entry[wrong[0]]!r}")
    function = UserFunction(entry["function"], neighbours) if "function" in entry else None
    own = function.name.rpartition(":")[2] if function else Path(entry.get("file", "")).stem
    name, wavelet = keys.label(entry.get("name", own)), entry.get("wavelet", "sym10")
    filters(wavelet)
    if "file" not in entry:
        if not lengths:
            raise InputError("a signal that is not a file needs the key 'lengths'")
        for n in lengths:
            truth = _from_function(function, n) if function else signals.built_in(name, n)
            # Rounding keeps the last bits of another machine's sine from making it another signal.
            yield name, wavelet, truth, digest(truth.round(6) + 0.0) if function else name.lower()
        return
    settings = {key: (entry[key],) if key == "column" else entry[key] for key in _READ_KEYS if key in entry}
    checks.choice("decimal", entry.get("decimal", "."), (".", ","))
    recording = read_recording(folder / entry["file"], ReadOptions(**settings))  # type: ignore[arg-type]
    if len(recording.signals) > 1:
        raise InputError(f"{entry['file']} has several signals; name one with the key 'column'")
    yield name, wavelet, signals.standardised(recording.values[0]), digest(recording.values[0])


def _noise(entry: Any, neighbours: Neighbours) -> Noise:
    entry = {"kind": entry} if isinstance(entry, str) else {"function": entry} if callable(entry) else entry
    if not isinstance(entry, Mapping):
        raise InputError(f'must be a kind, such as "white", or a table; got {entry!r}')
    options = {key: value for key, value in entry.items() if key not in ("name", "function")}
    if "function" in entry:
        function = UserFunction(entry["function"], neighbours)
        function.check(options, noises.OFFERS)
        own = keys.with_settings(function.name.rpartition(":")[2].strip("<>"), options)
        return Noise(keys.label(entry.get("name", own)), "function", options, function)
    checks.choice("kind", kind := options.pop("kind", entry.get("name")), noises.KINDS)
    defaults = noises.defaults_of(kind)
    keys.table(options, ["name", "kind", *defaults])
    return Noise(keys.label(entry.get("name", keys.with_settings(kind, options))), kind, defaults | options)


def _cells(spec: Mapping[str, Any], folder: Path, neighbours: Neighbours) -> tuple[Cell, ...]:
    given = keys.items(spec, "lengths") if "lengths" in spec else []
    lengths = [checks.whole("lengths", n, MIN_LENGTH, limits.MAX_LENGTH) for n in given]
    ratios = [checks.between("rsnr", ratio, 1e-9, 1e9) for ratio in keys.items(spec, "rsnr")]
    ratios = [int(ratio) if ratio.is_integer() else ratio for ratio in ratios]
    keys.no_repeats("lengths", lengths)
    keys.no_repeats("rsnr", ratios)
    truths: list[tuple[str, str, np.ndarray, str]] = []
    kinds = []
    for index, entry in enumerate(keys.items(spec, "signals")):
        with keys.at(f"signals[{index}]"):
            truths += _truths(entry, lengths, folder, neighbours)
    keys.no_repeats("signals", [(name, len(truth)) for name, _, truth, _ in truths])
    for index, entry in enumerate(keys.items({"noise": "white", **spec}, "noise")):
        with keys.at(f"noise[{index}]"):
            kinds.append(noise := _noise(entry, neighbours))
            if noise.function is None:
                noise.draw(truths[0][2], np.random.default_rng(0), "", max(ratios), 0)
    keys.no_repeats("noise", [noise.name for noise in kinds])
    return tuple(
        Cell(name, len(truth), ratio, noise, wavelet, truth, source)
        for name, wavelet, truth, source in truths
        for ratio in ratios
        for noise in kinds
    )


def _plain_trials(cells: tuple[Cell, ...]) -> list[Trial]:
    """One for each length and wavelet, with data that every method can take, to check options on."""
    distinct = {(cell.n, cell.wavelet): cell for cell in cells}.values()
    counts = [np.rint(10 * (cell.truth - cell.truth.min())) for cell in distinct]
    return [Trial(0, Data(y, y, 1.0), cell.wavelet, 0) for y, cell in zip(counts, distinct, strict=True)]


def _study(spec: Mapping[str, Any], folder: Path, replicates: int | None) -> Study:
    keys.table(spec, _KEYS)
    neighbours = Neighbours(folder)
    cells = _cells(spec, folder, neighbours)
    methods = read_methods(spec, _plain_trials(cells), neighbours)
    if (reference := spec.get("reference")) is not None:
        checks.choice("reference", reference, [method.name for method in methods])
    return Study(
        cells=cells,
        methods=methods,
        reference=reference,
        replicates=checks.whole(
            "replicates", spec.get("replicates", 25) if replicates is None else replicates, 1, 10**9 - 1
        ),
        seed=checks.whole("seed", spec.get("seed", 0), 0, MAX_SEED),
        block_samples=checks.whole("block_samples", spec.get("block_samples", 1 << 15), 1, 1 << 26),
    )


def read_spec(spec: str | Path | Mapping[str, Any], replicates: int | None = None) -> Study:
    """From a TOML file, whose folder is where its signals' files are sought, or from a mapping."""
    if isinstance(spec, Mapping):
        return _study(spec, Path(), replicates)
    with keys.at(str(spec)):
        try:
            parsed = tomllib.loads(decode(Path(spec).read_bytes(), None, []))
        except OSError as error:
            raise InputError(f'{error.strerror}; give "paper" or the path of a TOML file') from error
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}") from error
        return _study(parsed, Path(spec).parent, replicates)
