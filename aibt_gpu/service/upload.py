"""A request's file is read and denoised as by `aibt denoise`, whose flags are the request's options."""

import csv
import io
import json
import shlex
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import click
import numpy as np

from aibt_gpu import defaults
from aibt_gpu.backends.base import Backend
from aibt_gpu.errors import InputError, LimitError
from aibt_gpu.files.read import read_stream
from aibt_gpu.files.table import ReadOptions
from aibt_gpu.limits import files_up_to
from aibt_gpu.plots.scale import bulk_range
from aibt_gpu.plots.signals import View
from aibt_gpu.recordings import report, write
from aibt_gpu.recordings.blank import read_blank
from aibt_gpu.recordings.figure import shown_name, view
from aibt_gpu.recordings.flags import DENOISING, READING, taking
from aibt_gpu.recordings.plan import Plan, Request, planned
from aibt_gpu.recordings.run import Denoised, carried_out
from aibt_gpu.service.encoding import as_json
from aibt_gpu.service.limits import Limits
from aibt_gpu.service.messages import CSV, JSON, Message, Reply

_MOST_SHOWN = 24
_LONGEST_HEADER = 4000  # Proxies refuse headers of 8 kB.

COMMAND = click.command("denoise", add_help_option=False)(taking(*DENOISING, *READING)(lambda **_: None))
OPTIONS = {str(each.name): each for each in COMMAND.params if isinstance(each, click.Option)}
OWN_OPTIONS = {
    "name": ("string", "The file's name, for messages and for the command that repeats the request."),
    "peaks": ("boolean", "Find the peaks. A CSV reply is then their table."),
    "show": ("string", "A series to put first in a JSON reply, by its name in `series_names`."),
    "blank_bytes": ("integer", "So many bytes at the end of the body are a second file, of the noise alone."),
    "blank_name": ("string", "That file's name."),
    "flags": ("string", "More options, as they would be typed after the command."),
}
"""The options that are no flags of the command, each with its type and its description."""


def _words(options: Iterable[tuple[str, str]]) -> list[str]:
    """Spell the options as on the command line. `flags` holds more of them, spelled so already."""
    words = []
    for name, value in options:
        option = OPTIONS.get(name.replace("-", "_"))
        if name == "flags":
            words += shlex.split(value)
        elif name in OWN_OPTIONS:
            continue
        elif option is None:
            raise InputError(f"there is no option {name[:50]!r}; they are {', '.join(OPTIONS)}")
        elif option.is_flag:
            words += (
                option.opts if click.BOOL.convert(value or "true", option, None) else option.secondary_opts
            )
        else:
            words += [option.opts[0], *(value.replace(",", " ").split() if option.nargs > 1 else [value])]
    return words


def _flags(options: Sequence[tuple[str, str]]) -> tuple[list[str], dict[str, Any]]:
    try:
        words = _words(options)
        flags = COMMAND.make_context("denoise", list(words)).params
        flags["peaks"] = click.BOOL.convert(dict(options).get("peaks", "false") or "true", None, None)
        flags["blank_bytes"] = click.IntRange(0)(dict(options).get("blank_bytes", "0"))
    except click.ClickException as error:
        raise InputError(error.format_message()) from error
    except ValueError as error:
        raise InputError(str(error)) from error
    if flags["max_sweeps"] > defaults.MAX_SWEEPS:
        raise LimitError(f"this service allows --max-sweeps up to {defaults.MAX_SWEEPS:,}")
    return words, flags


def _as_a_path(name: str) -> str:
    return "./" * name.startswith("-") + name


def _as_csv(rows: Iterable[list[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()


def _shown(seen: View) -> dict[str, Any]:
    """Give what the page draws of one series."""
    panel, line, _ = seen
    outliers = panel.outliers > 0.5
    curves = (
        "data",
        "estimate",
        "lower",
        "upper",
        "noise_sd",
        "cycle",
        "derivative",
        "trend",
        "removed",
        "clipped",
    )
    return {name: getattr(panel, name) for name in curves} | {
        "name": str(panel.name),
        "trials": None if panel.trials is None else panel.trials[:_MOST_SHOWN],
        "turn": panel.turn,
        "is_of_logarithms": panel.is_of_logarithms,
        "peaks": [] if panel.peaks is None else np.flatnonzero(panel.peaks),
        "time": line.times,
        "time_name": line.name,
        "breaks": line.breaks(),
        "outliers": np.flatnonzero(outliers),
        "range": bulk_range(panel.data, panel.lower, panel.upper, outliers),
    }


@dataclass(frozen=True)
class Upload:
    """A checked request to /v1/denoise/file."""

    plan: Plan
    command: str
    accept: str
    cost: int
    first_shown: str | None

    @classmethod
    def checked(cls, message: Message, limits: Limits) -> "Upload":
        """Read the file, and hold what is in it to the limits."""
        words, flags = _flags(message.options)
        name, blank_name = (
            dict(message.options).get(key, "")[:200] or default
            for key, default in (("name", "FILE"), ("blank_name", "BLANK"))
        )
        request, options = Request.of(flags, flags["peaks"]), ReadOptions.of(flags)
        if (end := len(message.body) - flags["blank_bytes"]) <= 0 < flags["blank_bytes"]:
            raise InputError(
                f"blank_bytes leaves nothing of the body's {len(message.body):,} bytes for the file"
            )
        with files_up_to(limits.body_bytes):
            recording = read_stream(io.BytesIO(message.body[:end]), name, options)
            if blank := message.body[end:]:
                found = read_blank(lambda its: read_stream(io.BytesIO(blank), blank_name, its), options)
                limits.admit([found.values.shape[1]] * len(found.values), 1)
                request, words = request.with_blank(found), [*words, "--blank", _as_a_path(blank_name)]
        lengths = [len(recording.values[0, group.rows]) for group in recording.groups]
        limits.admit(lengths * len(recording.signals), flags["draws"] or 1)

        plan = planned(recording, request)
        grids = [batch.problem.call.options for batch in plan.batches for _ in range(batch.problem.most_fits)]
        cost = limits.admit([max(each.n, each.transform.n) for each in grids], grids[0].draws)
        peaks = ["--peaks", "peaks.csv"] * request.asked.peaks
        command = shlex.join(["aibt", "denoise", _as_a_path(name), *words, *peaks, "--out", "denoised.csv"])
        return cls(plan, command, message.accept, cost, dict(message.options).get("show"))

    @property
    def kind(self) -> Hashable:
        """A file is a batch of its own."""
        return id(self)

    @staticmethod
    def run(backend: Backend, merged: list["Upload"]) -> list[Reply]:
        """Denoise the file."""
        return [work._reply(carried_out(work.plan, backend)) for work in merged]

    def _reply(self, denoised: Denoised) -> Reply:
        recording, text = denoised.recording, io.StringIO()
        write.write_text(text, denoised)
        warnings = [*report.reading_warnings(recording), *denoised.warnings]
        notes = [*report.left_out(recording), *recording.table.notes, *denoised.notes]
        peaks = _as_csv(write.peak_rows(denoised)) if denoised.asked.peaks else None
        if JSON not in self.accept:
            said = json.dumps("; ".join([*warnings, *report.areas(denoised), *notes]))[1:-1][
                :_LONGEST_HEADER
            ].strip()
            return Reply((peaks or text.getvalue()).encode(), CSV, (("X-Notes", said),) * bool(said))
        names = {each: shown_name(denoised, each) for each in denoised.noisy_first()}
        shown = sorted(names, key=lambda each: names[each] != self.first_shown)[:_MOST_SHOWN]
        reply = {
            "reading": report.reading(recording),
            "summary": [*report.summary(denoised), *report.areas(denoised)],
            "warnings": warnings,
            "notes": notes,
            "columns": [each.name for each in recording.table.columns if np.isfinite(each.numbers).any()],
            "level": self.plan.request.recipe.settings.level,
            "series": [_shown(view(denoised, each)) for each in shown],
            "series_names": list(names.values()),
            "series_count": len(denoised.series),
            "command": self.command,
            "csv": text.getvalue(),
            "peaks": peaks,
            "areas": _as_csv(write.area_rows(denoised)) if denoised.asked.areas else None,
        }
        return Reply(as_json(reply), JSON)
