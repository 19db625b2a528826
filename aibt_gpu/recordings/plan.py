"""A plan says which series of a recording are denoised in which call. All is checked before any sampling."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.checkpoints import checkpoint
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.answers.askable import CURVES
from aibt_gpu.denoising.problem import Problem
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.scales.stated import checked_limits
from aibt_gpu.denoising.steps.blank import require_one_rate
from aibt_gpu.errors import InputError, LimitError
from aibt_gpu.files.roles import Recording
from aibt_gpu.files.table import FEWEST, listed
from aibt_gpu.model.prior import Prior

_PRIOR_FIELDS = ("lam", "gamma", "tau", "z", "neighbourhood")
_TOO_SHORT = f"a group needs at least {FEWEST} numbers; --by none pools the groups"
_ALL_CLIPPED = f"a series needs at least {FEWEST} readings that are within the limits, and not zero under log"
TREND = ("trend", "trend_lower", "trend_upper")
DERIVATIVE = ("derivative", "derivative_lower", "derivative_upper")


def _number_or_text(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


class Asked(NamedTuple):
    """The questions that are put to each series."""

    derivative: bool
    peaks: bool
    prominence: float | None
    trend: float | str | None
    areas: tuple[tuple[float | str, ...], ...]

    @classmethod
    def of(cls, flags: Mapping[str, Any], peaks: bool) -> "Asked":
        """Read their flags."""
        if flags["prominence"] is not None and not peaks:
            raise InputError("--prominence goes with --peaks")
        trend = None if flags["trend"] is None else _number_or_text(flags["trend"])
        areas = tuple(tuple(map(_number_or_text, ends)) for ends in flags["area"])
        return cls(flags["derivative"], peaks, flags["prominence"], trend, areas)

    @property
    def anything(self) -> bool:
        """Whether there is any."""
        return bool(self.derivative or self.peaks or self.areas) or self.trend is not None


class Request(NamedTuple):
    """What the user asks to be done with a recording."""

    recipe: Recipe
    seed: int
    periods: list[float | str] | None
    full: bool
    asked: Asked
    blank: Recording | None = None

    @classmethod
    def of(cls, flags: Mapping[str, Any], peaks: bool = False) -> "Request":
        """Read the values of `flags.DENOISING`."""
        given = {name: value for name, value in flags.items() if value is not None}
        given["outliers"] = flags["outliers"] or "longest_outlier" in given
        settings = Settings(
            **{each.name: given[each.name] for each in fields(Settings) if each.name in given}
        )
        prior = Prior.auto(**{name: given[name] for name in _PRIOR_FIELDS if name in given})
        periods = list(map(_number_or_text, flags["period"])) or None
        stretch = flags["blank_between"] and tuple(map(_number_or_text, flags["blank_between"]))
        if flags["trial"] and not (flags["repeats"] or flags["related"]):
            raise InputError("--trial goes with --repeats or --related; --by denoises each series alone")
        recipe = Recipe(
            settings, flags["sigma"], None, prior, None, stretch, flags["repeats"], flags["related"]
        )
        return cls(recipe, flags["seed"], periods, flags["full"], Asked.of(flags, peaks))

    def with_blank(self, blank: Recording) -> "Request":
        """Add a recording of the noise alone."""
        if self.recipe.blank:
            raise InputError("--blank and --blank-between each give a blank; give only one of them")
        return self._replace(blank=blank)

    @property
    def columns(self) -> list[str]:
        """Give the columns that each signal gains."""
        return [
            *["mean"] * self.recipe.repeats,
            *([*CURVES, "noise_sd"] if self.full else CURVES[:3]),
            *["outlier"] * bool(self.recipe.settings.outliers),
            *["cycle"] * bool(self.periods),
            *DERIVATIVE * self.asked.derivative,
            *TREND * (self.asked.trend is not None),
        ]


class Series(NamedTuple):
    """One signal in one group, each by its number."""

    signal: int
    group: int

    def labels(self, recording: Recording, trials: int = 0) -> tuple[str, ...]:
        """Give the labels of its group and then its signal's name; or those of so many `trials` like it."""
        many, own = f"{trials} trials", recording.groups[self.group].labels
        labels = (
            many if trials and by in recording.trials else label
            for by, label in zip(recording.by, own, strict=True)
        )
        return *labels, f"mean of {many}" if trials and not recording.trials else recording.signals[
            self.signal
        ].name

    def name(self, recording: Recording, trials: int = 0) -> str:
        """Name the same for the user."""
        *labels, signal = self.labels(recording, trials)
        return f"{signal} ({', '.join(label or 'no label' for label in labels)})" if labels else signal


class Batch(NamedTuple):
    """A checked problem, with the series in its rows."""

    problem: Problem
    members: list[Series]
    places: list[np.ndarray]
    """For each member, which of the problem's samples its rows are."""


class Plan(NamedTuple):
    """The batches, and why any series is left out."""

    recording: Recording
    request: Request
    batches: list[Batch]
    left_out: dict[Series, str]

    def leave_out(self, members: list[Series], error: InputError) -> None:
        """One group that cannot be denoised does not stop the others."""
        self.left_out.update(dict.fromkeys(members, str(error)))
        everything = len(self.recording.groups) * len(self.recording.signals)
        if isinstance(error, LimitError) or len(self.left_out) == everything:
            raise error


def _batch_of(recording: Recording, recipe: Recipe, number: int) -> list[Hashable]:
    """Say which batch each signal of one group is in."""
    group, signals = recording.groups[number], range(len(recording.signals))
    if recipe.repeats or recipe.related:
        condition = tuple(
            label for by, label in zip(recording.by, group.labels, strict=True) if by not in recording.trials
        )
        return [(condition, signal if recipe.repeats and recording.trials else None) for signal in signals]
    # Groups can share a call if they agree in their times, and in the rows at which they have values.
    missing, times = np.isnan(recording.values[:, group.rows]).all(axis=0), group.timing.times
    return [len(missing) if times is None else (times.tobytes(), missing.tobytes())] * len(signals)


def _common_times(recording: Recording, members: list[Series]) -> tuple[Any, list[np.ndarray]]:
    """Give times that include those of all the members, and the places of each one's rows among them."""
    groups = [recording.groups[each.group] for each in members]
    own: list[Any] = [group.timing.times for group in groups]
    if any(times is None for times in own):
        return None, [np.arange(recording.values[0, group.rows].size) for group in groups]
    if all(times is own[0] or np.array_equal(times, own[0]) for times in own):
        return own[0], [np.arange(len(own[0]))] * len(own)
    if any(len(np.unique(times)) < len(times) for times in own):
        raise InputError(
            "a time comes twice in one trial or channel; name the column that tells them apart with "
            "--trial, and any conditions with --by"
        )
    common = np.unique(np.concatenate(own))
    return common, [common.searchsorted(times) for times in own]


def _blanks(recording: Recording, blank: Recording) -> np.ndarray:
    """Give each signal's row of the blank: by its name, or the only one, or else by its place."""
    names, wanted = ([each.name for each in its.signals] for its in (blank, recording))
    if set(wanted) <= set(names) and len(set(names)) == len(names):
        return blank.values[list(map(names.index, wanted))]
    if len(names) not in (1, len(wanted)):
        raise InputError(
            f"the blank has the signals {listed(names)}, and the file has {listed(wanted)}; give the blank "
            "one column, or one for each signal"
        )
    return blank.values


def _limits(recording: Recording, recipe: Recipe) -> list[np.ndarray]:
    """Give each reading's low and high limit: that in its own cell, or else that of --clipped."""
    sides = 0 if recording.sides is None else recording.sides
    low, high = checked_limits(recipe.settings.clipped)
    return [
        np.where(sides == side, recording.values, np.where(sides == -side, side * np.inf, given))
        for side, given in ((-1, low), (1, high))
    ]


def _true_readings(recording: Recording, recipe: Recipe) -> np.ndarray:
    """Mark the values that are neither missing nor clipped."""
    if recording.sides is None and recipe.settings.clipped is None and recipe.settings.scale != "log":
        return ~np.isnan(recording.values)
    low, high = _limits(recording, recipe)
    is_zero = (recording.values == 0) & (recipe.settings.scale == "log")
    return (recording.values > low) & (recording.values < high) & ~is_zero


def _batch(recording: Recording, request: Request, members: list[Series]) -> Batch:
    """Each signal has the random stream that it would have in a file with no other condition."""
    checkpoint()
    times, places = _common_times(recording, members)

    def stacked(columns: np.ndarray) -> np.ndarray:
        table = np.full((len(members), max(each.max() for each in places) + 1), np.nan)
        for row, (signal, group) in enumerate(members):
            table[row, places[row]] = columns[signal % len(columns), recording.groups[group].rows]
        return table

    recipe = request.recipe._replace(errors=None if recording.errors is None else stacked(recording.errors))
    if recording.sides is not None:
        recipe = recipe.with_settings(clipped=tuple(map(stacked, _limits(recording, recipe))))
    if request.blank:
        blanks = _blanks(recording, request.blank)
        recipe = recipe._replace(
            blank=blanks[[each.signal for each in members]] if blanks[1:].size else blanks[0]
        )
    if recipe.repeats and len(members) < 2:
        raise InputError("--repeats needs two or more trials: as columns, or in a long table with --trial")
    streams = 0 if recording.trials else [each.signal for each in members]
    problem = Problem.of(recipe, stacked(recording.values), -1, times, request.seed, streams)
    if request.blank and request.blank.time and not request.blank.time.counts_rows:
        require_one_rate(request.blank.timing.times, problem.call)
    return Batch(problem, members, places)


def planned(recording: Recording, request: Request) -> Plan:
    """Check all that can be checked before any sampling."""
    plan, alike = Plan(recording, request, [], {}), defaultdict(list)
    is_true = _true_readings(recording, request.recipe)
    for number, group in enumerate(recording.groups):
        counts = np.sum(is_true[:, group.rows], axis=1)
        for signal, batch in enumerate(_batch_of(recording, request.recipe, number)):
            if counts[signal] >= FEWEST:
                alike[batch].append(Series(signal, number))
            else:
                are_clipped = np.count_nonzero(~np.isnan(recording.values[signal, group.rows])) >= FEWEST
                plan.leave_out(
                    [Series(signal, number)], InputError(_ALL_CLIPPED if are_clipped else _TOO_SHORT)
                )
    for members in alike.values():
        try:
            plan.batches.append(_batch(recording, request, members))
        except InputError as error:
            plan.leave_out(members, error)
    return plan
