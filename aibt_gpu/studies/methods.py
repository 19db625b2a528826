"""A study compares methods, which are `denoise`, the baselines, and a user's functions."""

import inspect
import itertools
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import Call, as_signals
from aibt_gpu.denoising.notes import notes
from aibt_gpu.denoising.packaging import package
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.problem import Problem, solving_on
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.errors import AibtWarning, CoalescenceError, InputError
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


def option_names(kind: str) -> list[str]:
    """Give the options that a kind of method takes."""
    return sorted(_AIBT_KEYS) if kind == "aibt" else list(inspect.signature(BASELINES[kind]).parameters)[1:]


@dataclass(frozen=True)
class Method:
    """This is a named method with its options."""

    name: str
    kind: str
    options: Mapping[str, Any]
    function: UserFunction | None = None
    family: str = ""
    """This is the name that the methods of one grid share."""
    point: Mapping[str, Any] = field(default_factory=dict)
    """This is its place in that grid."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """`denoise` had these defaults when the folder first held the method. They stay, to keep its meaning."""

    def _call(self, trials: list[Trial], alone: bool = False) -> tuple[Call, Recipe]:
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
        recipe = Recipe(Settings(**settings), sigma, sizes, as_prior({**vars(Prior.auto()), **fields}))
        y = as_signals(stacked([trial.data.y for trial in trials]), -1)
        return recipe.call(y, -1, first.data.times if timed else None, first.seed, first.number), recipe

    def _problem(self, trial: Trial) -> Problem:
        """Check a call on a trial together with the further measurements that the options ask for."""
        call, recipe = self._call([trial], alone=True)
        recipe, y = experiments.measured(recipe, trial, experiments.asked(self.options))
        streams = trial.number + (np.arange(len(np.atleast_2d(y))) << 32)  # Replicates must not share one.
        return Problem.of(recipe, y, -1, call.times, trial.seed, streams)

    def _with_measurements(self, backend: Backend, trial: Trial, rules: Rules) -> Attempt:
        start, solve = time.perf_counter(), solving_on(backend)
        try:
            problem = self._problem(trial).keeping_posterior(rules.want_results).stepped(None, solve)
            result, said = problem.concluded(solve(problem.call), backend, solve)
        except (CoalescenceError, InputError) as error:
            return failure(error, time.perf_counter() - start)
        made = Attempt(
            MethodCurves(*(result.rows(name)[0] for name in MethodCurves._fields)),
            time.perf_counter() - start,
            warnings=tuple(one_line(AibtWarning, text) for text in said.warnings),
            result=result if rules.want_results else None,
        )
        return rules.measured(made, trial.data)

    def check(self, trial: Trial) -> None:
        """Raise now what `run` would raise about the options. A user's function is not called."""
        if self.function:
            self.function.check(self.options, METHOD_OFFERS)
        elif self.kind == "aibt":
            self._problem(trial)
        else:
            BASELINES[self.kind](trial.data.truth, **trial.settings(self.options))

    def _denoise(self, backend: Backend, trials: list[Trial], rules: Rules) -> Iterator[Attempt]:
        """Denoise them as one batch; or, if any fails, one at a time, to see which."""
        start = time.perf_counter()
        try:
            call = self._call(trials)[0].keeping_posterior(rules.want_results)
            out = denoise_rows(backend, call.inputs, call.options)
        except (CoalescenceError, InputError) as error:
            if len(trials) == 1:
                yield failure(error, time.perf_counter() - start)
            for trial in trials if len(trials) > 1 else ():
                yield from self._denoise(backend, [trial], rules)
            return
        seconds, any_warned = (time.perf_counter() - start) / len(trials), bool(notes(call, out).warnings)
        for row, trial in enumerate(trials):
            made = Attempt(MethodCurves(out.estimate[row], *(band[row] for band in out.bands)), seconds)
            if any_warned or rules.want_results:
                own = rows.take(out, slice(row, row + 1))
                warned = notes(
                    call._replace(inputs=rows.take(call.inputs, slice(row, row + 1))), own
                ).warnings
                made = replace(made, warnings=tuple(one_line(AibtWarning, text) for text in warned))
            if rules.want_results:
                single, recipe = self._call([trial], alone=True)
                made = replace(
                    made, result=package(single.keeping_posterior(), own, backend.name, None, recipe.frozen())
                )
            yield rules.measured(made, trial.data)

    def _baseline(self, trial: Trial, rules: Rules) -> Attempt:
        y, settings = trial.data.y, trial.settings(self.options)
        return rules.measured(
            attempt(lambda: BASELINES[self.kind](y, **settings).estimate, len(y)), trial.data
        )

    def _users(self, function: UserFunction, trials: list[Trial], rules: Rules) -> Iterator[Attempt]:
        """Run it in the helper process, unless it can work only here and the study does not insist."""
        work, done = partial(users_attempt, function, self.options, rules), 0
        needs_caller = any(each.needs_caller for each in (function, *(m.function for m in rules.measures)))
        if rules.isolate or (rules.isolate is None and not needs_caller):
            try:
                for made in HELPER.each(work, trials, rules.time_limit):
                    done += 1
                    if made.error.startswith(
                        "BackendError"
                    ):  # After a GPU's fault, all later calls would fail.
                        HELPER.close()
                    yield Attempt(None, **made._asdict()) if isinstance(made, Lost) else made
            except CannotMoveError as error:
                if rules.isolate:
                    raise InputError(
                        f"{self.name} cannot run in a process of its own, as time_limit and isolate need "
                        f'({error}); give its function as "module:name"'
                    ) from error
        yield from map(work, trials[done:])

    def run(self, backend: Backend, trials: list[Trial], rules: Rules) -> Iterator[Attempt]:
        """Make an attempt at each trial. None depends on which others are run with it."""
        if self.function:
            return self._users(self.function, [trial._replace(again=None) for trial in trials], rules)
        if self.kind != "aibt":
            return (self._baseline(trial, rules) for trial in trials)
        if experiments.asked(self.options):
            return (self._with_measurements(backend, trial, rules) for trial in trials)
        # A batch takes consecutive random streams, and has one sigma and one set of times.
        runs = itertools.groupby(
            enumerate(trials),
            lambda pair: (pair[1].number - pair[0], pair[1].data.sigma, id(pair[1].data.times)),
        )
        return (made for _, run in runs for made in self._denoise(backend, [t for _, t in run], rules))
