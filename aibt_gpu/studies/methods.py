"""A study compares methods, which are `denoise`, the baselines, and a user's functions."""

import inspect
import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import DRAWS, Settings
from aibt_gpu.denoising.arguments import Call, as_signals
from aibt_gpu.denoising.notes import warnings_of_each
from aibt_gpu.denoising.packaging import package
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.problem import Problem, solving_on
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.errors import AibtWarning, BackendError, CoalescenceError, InputError
from aibt_gpu.helper import HELPER, CannotMoveError, Lost
from aibt_gpu.model.prior import Prior, as_prior
from aibt_gpu.studies import baselines, experiments
from aibt_gpu.studies.attempts import (
    METHOD_OFFERS,
    Attempt,
    Rules,
    Trial,
    attempt,
    failure,
    measures_of_pair,
    one_line,
    users_attempt,
)
from aibt_gpu.studies.measures import MethodCurves
from aibt_gpu.studies.user.function import UserFunction

BASELINES: dict[str, Any] = {name: getattr(baselines, name) for name in ("sure", "cv", "bayesthresh", "fdr")}

_PAPER = {
    "sigma": "true",
    "prior": {"lam": 0.05, "gamma": 3.0, "tau": 1.0, "z": 1.0},
    "wavelet": "signal",
    "boundary": "periodic",
    "estimator": "sample_median",
}
PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "aibt": ("aibt", {}),
    "aibt-auto": ("aibt", {}),
    "aibt-exact": ("aibt", _PAPER),
    "aibt-paper": ("aibt", {**_PAPER, "approximation": "paper"}),
    **{name: (name, {"wavelet": "signal"}) for name in BASELINES},
}
"""A method's `kind` stands for these. wavelet = "signal" is the wavelet named with each signal."""

_AIBT_KEYS = {*vars(Settings()), "sigma", "errors", "x", "prior", *experiments.KEYS} - {"keep_draws"}
_OWN_SCALE = ("scale", "bounds", "clipped")
_MOST_DRAWN = 1 << 23  # A batch that keeps its draws or its results holds about so many values.


def option_names(kind: str) -> list[str]:
    """Give the options that a kind of method takes."""
    return sorted(_AIBT_KEYS) if kind == "aibt" else list(inspect.signature(BASELINES[kind]).parameters)[1:]


@dataclass(frozen=True)
class Method:
    """A named method, with its options."""

    name: str
    kind: str
    options: Mapping[str, Any]
    function: UserFunction | None = None
    family: str = ""
    """The name that the methods of one grid share."""
    point: Mapping[str, Any] = field(default_factory=dict)
    """Its place in that grid."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """`denoise` had these defaults when the folder first held the method. They stay, to keep its meaning."""

    def _call(
        self, trials: list[Trial], alone: bool = False, keep_draws: bool = False
    ) -> tuple[Call, Recipe]:
        """Check a call of `denoise` on a batch, or on one signal `alone`."""

        def stacked(arrays: list[np.ndarray]) -> np.ndarray:
            return arrays[0] if alone else np.array(arrays)

        first, settings = trials[0], trials[0].settings({**self.defaults, **self.options})
        settings = {name: value for name, value in settings.items() if name not in experiments.KEYS}
        sigma, fields = settings.pop("sigma", None), settings.pop("prior", {})
        errors, timed = settings.pop("errors", None), settings.pop("x", True)
        if not isinstance(fields, Mapping):
            raise InputError(
                f"prior must be a table such as {{gamma = 1}}, with the rest fitted; got {fields!r}"
            )
        if errors not in (None, "true") or not isinstance(timed, bool):
            raise InputError('errors can only be "true", and x only true or false')
        sizes = stacked([trial.data.sizes for trial in trials]) if errors else None
        recipe = Recipe(
            Settings(**settings, keep_draws=keep_draws),
            sigma,
            sizes,
            as_prior({**vars(Prior.auto()), **fields}),
        )
        y = as_signals(stacked([trial.data.y for trial in trials]), -1)
        return recipe.call(y, -1, first.data.times if timed else None, first.seed, first.number), recipe

    def _problem(self, trial: Trial) -> Problem:
        """Check a call on a trial together with the further measurements that the options ask for."""
        call, recipe = self._call([trial], alone=True)
        recipe, y = experiments.measured(recipe, trial, experiments.asked(self.options))
        streams = trial.number + (np.arange(len(np.atleast_2d(y))) << 32)  # Replicates must not share one.
        return Problem.of(recipe, y, -1, call.times, trial.seed, streams)

    def _in_steps(self, backend: Backend, trial: Trial, rules: Rules) -> Attempt:
        start, solve = time.perf_counter(), solving_on(backend)
        is_kept = rules.want_results or rules.want_draws
        try:
            problem = self._problem(trial).keeping_posterior(is_kept).stepped(None, solve)
            result, said = problem.concluded(solve(problem.call), backend, solve)
        except (CoalescenceError, InputError) as error:
            return failure(error, time.perf_counter() - start)
        return Attempt(
            MethodCurves(*(result.rows(name)[0] for name in MethodCurves._fields)),
            time.perf_counter() - start,
            warnings=tuple(one_line(AibtWarning, text) for text in said.warnings),
            result=result if is_kept else None,
        )

    def check(self, trial: Trial) -> None:
        """Raise now what `run` would raise about the options. A user's function is not called."""
        if self.function:
            self.function.check(self.options, METHOD_OFFERS)
        elif self.kind == "aibt":
            self._problem(trial)
        else:
            BASELINES[self.kind](trial.data.truth, **trial.settings(self.options))

    def _denoise(self, backend: Backend, trials: list[Trial], rules: Rules) -> list[Attempt]:
        """Denoise them as one batch; or, if any fails, one at a time, to see which."""
        start = time.perf_counter()
        try:
            call = self._call(trials, keep_draws=rules.want_draws)[0].keeping_posterior(rules.want_results)
            out = denoise_rows(backend, call.inputs, call.options)
        except (CoalescenceError, InputError) as error:
            if len(trials) == 1:
                return [failure(error, time.perf_counter() - start)]
            return [made for trial in trials for made in self._denoise(backend, [trial], rules)]
        seconds = (time.perf_counter() - start) / len(trials)
        attempts = [
            Attempt(
                curves, seconds, warnings=warned and tuple(one_line(AibtWarning, text) for text in warned)
            )
            for curves, warned in zip(
                map(MethodCurves, out.estimate, *out.bands), warnings_of_each(call, out), strict=True
            )
        ]
        for row in range(len(trials)) if rules.want_draws else ():
            attempts[row] = replace(
                attempts[row], drawn={"draws": out.curves[row], "level": call.options.level}
            )
        for row in range(len(trials)) if rules.want_results else ():
            single, recipe = self._call([trials[row]], alone=True, keep_draws=rules.want_draws)
            own = rows.take(out, slice(row, row + 1))
            result = package(single.keeping_posterior(), own, backend.name, None, recipe.frozen())
            attempts[row] = replace(attempts[row], result=result)
        return attempts

    def _batches(self, trials: list[Trial], rules: Rules) -> Iterator[list[Trial]]:
        """Cut trials into batches with consecutive streams, one set of times and at most one given sigma."""
        most, is_told_sigma = len(trials), isinstance(self.options.get("sigma"), str)
        if rules.want_draws or rules.want_results:
            most = max(1, _MOST_DRAWN // (self.options.get("draws") or DRAWS) // len(trials[0].data.y))
        keys = [
            (trial.number - at, at // most, id(trial.data.times), is_told_sigma and trial.data.sigma)
            for at, trial in enumerate(trials)
        ]
        starts = [at for at, key in enumerate(keys) if not at or key != keys[at - 1]]
        return (trials[start:stop] for start, stop in itertools.pairwise([*starts, len(trials)]))

    def _built_in(self, backend: Backend, trials: list[Trial], rules: Rules) -> list[Attempt]:
        if self.kind != "aibt":
            return [self._baseline(trial) for trial in trials]
        if experiments.asked(self.options) or any(self.options.get(name) for name in _OWN_SCALE):
            return [self._in_steps(backend, trial, rules) for trial in trials]
        return self._denoise(backend, trials, rules)

    def _baseline(self, trial: Trial) -> Attempt:
        y, settings = trial.data.y, trial.settings(self.options)
        return attempt(lambda: BASELINES[self.kind](y, **settings).estimate, len(y))

    def _protected(self, work: Callable[[Any], Any], items: Sequence[Any], rules: Rules) -> list[Attempt]:
        """Run the user's code in the helper process, unless it works only here and the study allows it."""
        functions = [each.function for each in (self, *rules.measures) if each.function]
        done: list[Any] = []
        if rules.isolate or (rules.isolate is None and not any(each.needs_caller for each in functions)):
            try:
                for made in HELPER.each(work, items, rules.time_limit):
                    done.append(Attempt(None, **made._asdict()) if isinstance(made, Lost) else made)
                    if isinstance(made, BackendError) or made.error.startswith("BackendError"):
                        HELPER.close()  # After a GPU's fault, all later calls would fail.
            except CannotMoveError as error:
                if rules.isolate:
                    who = self.name if self.function else f"a measure of {self.name}"
                    raise InputError(
                        f"{who} cannot run in a process of its own, as time_limit and isolate need "
                        f'({error}); give its function as "module:name"'
                    ) from error
        done += map(work, items[len(done) :])
        if fault := next((each for each in done if isinstance(each, BackendError)), None):
            raise fault
        return done

    def _measured(self, attempts: list[Attempt], trials: list[Trial], rules: Rules) -> list[Attempt]:
        """Take the user's measures of a built-in method's attempts."""
        if not rules.measures:
            return attempts
        pairs = [(made, trial.data) for made, trial in zip(attempts, trials, strict=True) if made.curves]
        measured = iter(self._protected(partial(measures_of_pair, rules), pairs, rules))
        return [rules.joined(made, next(measured)) if made.curves else made for made in attempts]

    def run(self, backend: Backend, trials: list[Trial], rules: Rules) -> list[Attempt]:
        """Make an attempt at each trial. None depends on which others are run with it."""
        if self.function:
            work = partial(users_attempt, self.function, self.options, rules)
            return self._protected(work, [trial._replace(again=None) for trial in trials], rules)
        attempts = []
        for batch in self._batches(trials, rules):
            attempts += self._measured(self._built_in(backend, batch, rules), batch, rules)
        return attempts
