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
from aibt_gpu.studies import grids, keys, noises, paper, signals
from aibt_gpu.studies.attempts import Rules, Trial
from aibt_gpu.studies.design import Cell, Study, digest
from aibt_gpu.studies.method_spec import read_measures, read_methods
from aibt_gpu.studies.noises import Data, NoiseLevel
from aibt_gpu.studies.signals import Formula, Signal
from aibt_gpu.studies.user.function import UserFunction
from aibt_gpu.studies.user.loading import Neighbours
from aibt_gpu.transform.wavelets import filters

_KEYS = (
    *("signals", "lengths", "rsnr", "noise", "methods", "measures", "estimands", "reference"),
    *("replicates", "seed", "block_samples", "time_limit", "isolate"),
)
_READ_KEYS = ("column", "delimiter", "decimal", "encoding", "sheet")
_LONGEST_LIMIT = 1e6  # This is in seconds.

Truths = Iterator[tuple[int, str, np.ndarray | Formula]]
"""The length, the source and the values of a signal at each of its lengths."""


def _flag(entry: Mapping[str, Any], key: str, default: Any) -> Any:
    if not isinstance(entry.get(key, False), bool):
        raise InputError(f"{key} must be true or false; got {entry[key]!r}")
    return entry.get(key, default)


def _as_a_table(given: Any, key: str) -> Any:
    """Spell out a function, or a word that stands for the value of `key`."""
    if keys.is_function(given):
        return {"function": given}
    return {key: given} if isinstance(given, str) else given


def _from_file(entry: Mapping[str, Any], folder: Path) -> Truths:
    settings = {key: (entry[key],) if key == "column" else entry[key] for key in _READ_KEYS if key in entry}
    checks.choice("decimal", entry.get("decimal", "."), (".", ","))
    recording = read_recording(folder / entry["file"], ReadOptions(by=("none",), **settings))  # type: ignore[arg-type]
    if len(recording.signals) > 1:
        raise InputError(f"{entry['file']} has several signals; name one with the key 'column'")
    if not np.isfinite(values := recording.values[0]).all() or np.ptp(values) == 0:
        raise InputError("a true signal must have no gaps and must not be constant")
    if _flag(entry, "standardise", True):
        yield len(values), digest(values), signals.standardised(values)
    else:
        yield len(values), f"{digest(values)} as it is", values


def _from_formula(formula: Formula, lengths: list[int]) -> Truths:
    formula.function.check(formula.options, ["rng"])
    for n in lengths:
        truth = formula.values(n, np.random.default_rng(0))
        # Rounding keeps the last bits of another machine's sine from making it another signal.
        yield (n, "random", formula) if formula.is_random else (n, digest(truth.round(6) + 0.0), truth)


def _signals(given: Any, lengths: list[int], neighbours: Neighbours) -> Iterator[Signal]:
    """Yield one at each point of its grid, and at each length unless it is a file's."""
    given = _as_a_table(given, "name")
    function, allowed = None, ["name", "file", "function", "wavelet", "standardise", "grid", *_READ_KEYS]
    if isinstance(given, Mapping) and "function" in given:
        function = UserFunction(given["function"], neighbours)
    for point, entry in grids.points(
        given if function else keys.table(given, allowed), None if function else allowed
    ):
        texts = ("name", "wavelet") if function else ("name", "wavelet", "file", *_READ_KEYS)
        if wrong := [key for key in texts if not isinstance(entry.get(key, ""), str | Path)]:
            raise InputError(f"{wrong[0]} must be text; got {entry[wrong[0]]!r}")
        if not lengths and (function or "file" not in entry):
            raise InputError("a signal that is not a file needs the key 'lengths'")
        if function:
            options = keys.without(entry, "name", "function", "wavelet", "standardise")
            own = keys.with_settings(function.short_name, options | point)
            truths = _from_formula(Formula(function, options, _flag(entry, "standardise", True)), lengths)
        elif "file" in entry:
            own = keys.with_settings(Path(entry["file"]).stem, point)
            truths = _from_file(entry, neighbours.folder)
        else:
            own = keys.label(entry.get("name"))
            truths = ((n, own.lower(), signals.built_in(own, n)) for n in lengths)
        name = keys.label(keys.with_settings(entry["name"], point) if "name" in entry else own)
        filters(wavelet := entry.get("wavelet", "sym10"))
        for n, source, values in truths:
            yield Signal(name, n, wavelet, source, values, point)


def _noises(given: Any, neighbours: Neighbours) -> Iterator[NoiseLevel]:
    """Yield one at each point of its grid."""
    given = _as_a_table(given, "kind")
    if not isinstance(given, Mapping):
        raise InputError(f'must be a kind, such as "white", or a table; got {given!r}')
    function = UserFunction(given["function"], neighbours) if "function" in given else None
    for point, options in grids.points(keys.without(given, "name", "function")):
        if function:
            kind, own, defaults = "function", function.short_name, {}
            function.check(options, noises.OFFERS)
        else:
            checks.choice("kind", kind := options.pop("kind", given.get("name")), noises.KINDS)
            own, defaults = kind, noises.defaults_of(kind)
            keys.table(options, ["name", "kind", "grid", *defaults])
        name = keys.with_settings(*((given["name"], point) if "name" in given else (own, options)))
        yield NoiseLevel(keys.label(name), kind, defaults | options, function, point)


def _cells(spec: Mapping[str, Any], neighbours: Neighbours) -> tuple[Cell, ...]:
    given = keys.items(spec, "lengths") if "lengths" in spec else []
    lengths = [checks.whole("lengths", n, MIN_LENGTH, limits.MAX_LENGTH) for n in given]
    ratios = [checks.between("rsnr", ratio, 1e-9, 1e9) for ratio in keys.items(spec, "rsnr")]
    ratios = [int(ratio) if ratio.is_integer() else ratio for ratio in ratios]
    keys.no_repeats("lengths", lengths)
    keys.no_repeats("rsnr", ratios)
    truths, kinds = list[Signal](), list[NoiseLevel]()
    for index, entry in enumerate(keys.items(spec, "signals")):
        with keys.at(f"signals[{index}]"):
            truths += _signals(entry, lengths, neighbours)
    keys.no_repeats("signals", [(signal.name, signal.n) for signal in truths])
    for index, entry in enumerate(keys.items({"noise": "white", **spec}, "noise")):
        with keys.at(f"noise[{index}]"):
            for noise in _noises(entry, neighbours):
                kinds.append(noise)
                if noise.function is None:
                    noise.draw(truths[0].truth(0, 0), np.random.default_rng(0), "", max(ratios), 0)
    keys.no_repeats("noise", [noise.name for noise in kinds])
    return tuple(Cell(signal, ratio, noise) for signal in truths for ratio in ratios for noise in kinds)


def _plain_trials(cells: tuple[Cell, ...]) -> list[Trial]:
    """Make one for each length and wavelet, with data that every method can take, to check options on."""
    distinct = dict.fromkeys((cell.n, cell.signal.wavelet) for cell in cells)
    counts = {n: np.rint(20 + 10 * np.sin(np.arange(n) ** 1.5)) for n, _ in distinct}
    return [Trial(0, Data(counts[n], counts[n], 1.0), wavelet, 0) for n, wavelet in distinct]


def _rules(spec: Mapping[str, Any], neighbours: Neighbours) -> Rules:
    time_limit, isolate = spec.get("time_limit"), _flag(spec, "isolate", None)
    if time_limit is not None:
        if isolate is False:
            raise InputError("time_limit needs methods to run in a process of their own; leave out isolate")
        time_limit, isolate = checks.between("time_limit", time_limit, 0, _LONGEST_LIMIT), True
    return Rules(read_measures(spec, neighbours), time_limit, isolate)


def _study(spec: Mapping[str, Any], folder: Path, replicates: int | None) -> Study:
    keys.table(spec, _KEYS)
    neighbours = Neighbours(folder)
    cells = _cells(spec, neighbours)
    methods = read_methods(spec, _plain_trials(cells), neighbours)
    if (reference := spec.get("reference")) is not None:
        checks.choice("reference", reference, [method.name for method in methods])
    return Study(
        cells=cells,
        methods=methods,
        rules=_rules(spec, neighbours),
        reference=reference,
        replicates=checks.whole(
            "replicates", spec.get("replicates", 25) if replicates is None else replicates, 1, 10**9 - 1
        ),
        seed=checks.whole("seed", spec.get("seed", 0), 0, MAX_SEED),
        block_samples=checks.whole("block_samples", spec["block_samples"], 1, 1 << 26)
        if "block_samples" in spec
        else None,
    )


def read_spec(spec: str | Path | Mapping[str, Any], replicates: int | None = None) -> Study:
    """Read "paper", a mapping, or a TOML file, whose folder is where its files and modules are sought."""
    spec = paper.SPEC if spec == "paper" else spec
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
