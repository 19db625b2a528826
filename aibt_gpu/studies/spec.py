"""Reading a study's description. Every mistake is reported by its key before any work starts."""

import difflib
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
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
from aibt_gpu.studies import signals
from aibt_gpu.studies.design import Cell, Study, digest
from aibt_gpu.studies.methods import PRESETS, Method, option_names
from aibt_gpu.transform.wavelets import filters

_KEYS = ("signals", "lengths", "rsnr", "methods", "replicates", "seed", "block_samples")
_READ_KEYS = ("column", "delimiter", "decimal", "encoding", "sheet")


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _table(value: Any, allowed: Collection[str]) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table with keys among {', '.join(allowed)}; got {value!r}")
    for key in value:
        if key not in allowed:
            close = difflib.get_close_matches(str(key).lower(), allowed, 1)
            advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(allowed)}"
            raise InputError(f"unknown key {key!r}; {advice}")
    return value


def _items(spec: Mapping[str, Any], key: str) -> list[Any]:
    """A list, or one value that stands for a list of one."""
    if key not in spec:
        raise InputError(f"the key {key!r} is missing")
    items = list(spec[key]) if isinstance(spec[key], list | tuple) else [spec[key]]
    if not items:
        raise InputError(f"{key} is empty")
    return items


def _label(name: Any) -> str:
    """Names go into CSV files, where one that began with a symbol could be run as a formula."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+=()-]*", name):
        raise InputError(
            f"name must begin with a letter or digit and hold no symbols but .+=()-; got {name!r}"
        )
    return name


def _no_repeats(key: str, items: list[Any]) -> None:
    if repeated := [item for index, item in enumerate(items) if item in items[:index]]:
        raise InputError(f"{key}: {repeated[0]!r} appears twice")


def _truths(entry: Any, lengths: list[int], folder: Path) -> Iterator[tuple[str, str, np.ndarray, str]]:
    """Name, wavelet, values and source. A built-in signal is made at each length; a file has its own."""
    entry = _table(
        {"name": entry} if isinstance(entry, str) else entry, ("name", "file", "wavelet", *_READ_KEYS)
    )
    if wrong := [key for key, value in entry.items() if not isinstance(value, str | Path)]:
        raise InputError(f"{wrong[0]} must be text; got {entry[wrong[0]]!r}")
    name, wavelet = _label(entry.get("name", Path(entry.get("file", "")).stem)), entry.get("wavelet", "sym10")
    filters(wavelet)
    if "file" not in entry:
        if not lengths:
            raise InputError("a built-in signal needs the key 'lengths'")
        yield from ((name, wavelet, signals.built_in(name, n), name.lower()) for n in lengths)
        return
    settings = {key: (entry[key],) if key == "column" else entry[key] for key in _READ_KEYS if key in entry}
    checks.choice("decimal", entry.get("decimal", "."), (".", ","))
    recording = read_recording(folder / entry["file"], ReadOptions(**settings))  # type: ignore[arg-type]
    if len(recording.signals) > 1:
        raise InputError(f"{entry['file']} has several signals; name one with the key 'column'")
    yield name, wavelet, signals.standardised(recording.values[0]), digest(recording.values[0])


def _methods(spec: Mapping[str, Any], cells: list[Cell]) -> Iterator[Method]:
    """From a table of tables, or from a list of names and of tables that have a name."""
    listed = _items(spec, "methods")
    if isinstance(spec["methods"], Mapping):
        named = list(spec["methods"].items())
    else:
        named = [(item.get("name"), item) if isinstance(item, Mapping) else (item, {}) for item in listed]
    if not named:
        raise InputError("methods is empty")
    _no_repeats("methods", [name for name, _ in named])
    for name, entry in named:
        with _at(f"methods.{name}"):
            preset = entry.get("kind", _label(name)) if isinstance(entry, Mapping) else name
            checks.choice("kind", preset, PRESETS)
            kind, defaults = PRESETS[preset]
            options = {**defaults, **_table(entry, ["name", "kind", *option_names(kind)])}
            method = Method(
                name, kind, {key: value for key, value in options.items() if key not in ("name", "kind")}
            )
            for cell in {(cell.n, cell.wavelet): cell for cell in cells}.values():
                method.check(cell.truth, cell.wavelet)
        yield method


def _study(spec: Mapping[str, Any], folder: Path, replicates: int | None) -> Study:
    _table(spec, _KEYS)
    lengths = (
        [checks.whole("lengths", n, MIN_LENGTH, limits.MAX_LENGTH) for n in _items(spec, "lengths")]
        if "lengths" in spec
        else []
    )
    ratios = [checks.between("rsnr", ratio, 1e-9, 1e9) for ratio in _items(spec, "rsnr")]
    ratios = [int(ratio) if ratio.is_integer() else ratio for ratio in ratios]
    _no_repeats("lengths", lengths)
    _no_repeats("rsnr", ratios)
    cells = []
    for index, entry in enumerate(_items(spec, "signals")):
        with _at(f"signals[{index}]"):
            for name, wavelet, truth, source in _truths(entry, lengths, folder):
                cells += [Cell(name, len(truth), ratio, wavelet, truth, source) for ratio in ratios]
    _no_repeats("signals", [cell[:2] for cell in cells[:: len(ratios)]])
    return Study(
        cells=tuple(cells),
        methods=tuple(_methods(spec, cells)),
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
    with _at(str(spec)):
        try:
            parsed = tomllib.loads(decode(Path(spec).read_bytes(), None, []))
        except OSError as error:
            raise InputError(f'{error.strerror}; give "paper" or the path of a TOML file') from error
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}") from error
        return _study(parsed, Path(spec).parent, replicates)
