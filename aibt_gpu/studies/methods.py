"""The methods that a study compares: `denoise`, the baselines, and a user's functions."""

import inspect
import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import Call, as_signals, check_call
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.errors import CoalescenceError, InputError
from aibt_gpu.model.prior import Prior, as_prior
from aibt_gpu.studies import baselines
from aibt_gpu.studies.measures import Curves, as_curves
from aibt_gpu.studies.noises import Data
from aibt_gpu.studies.user.function import UserFunction

BASELINES: dict[str, Any] = {name: getattr(baselines, name) for name in ("sure", "cv", "bayesthresh", "fdr")}
OFFERS = ("sigma", "rng", "sd", "times")
"""What a user's method may ask for."""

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
"""What a method's `kind` stands for. wavelet = "signal" is the wavelet named with each signal."""

_AIBT_KEYS = {*vars(Settings()), "sigma", "errors", "x", "prior"} - {"keep_draws"}


def option_names(kind: str) -> list[str]:
    """The options that a kind of method takes."""
    return sorted(_AIBT_KEYS) if kind == "aibt" else list(inspect.signature(BASELINES[kind]).parameters)[1:]


class Trial(NamedTuple):
    """A replicate's data, and what a method needs to know besides."""

    number: int
    data: Data
    wavelet: str
    seed: int
    """Of the cell."""


class Attempt(NamedTuple):
    """What a method made of a trial."""

    curves: Curves | None
    seconds: float
    error: str = ""


def _timed(work: Callable[[], list[Curves]], failures: tuple[type[BaseException], ...]) -> list[Attempt]:
    """An attempt for each result, sharing the time; or one that failed."""
    start = time.perf_counter()
    try:
        results = work()
    except failures as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        return [Attempt(None, time.perf_counter() - start, cause)]
    return [Attempt(curves, (time.perf_counter() - start) / len(results)) for curves in results]


@dataclass(frozen=True)
class Method:
    """A named method with its options."""

    name: str
    kind: str
    options: Mapping[str, Any]
    function: UserFunction | None = None
    family: str = ""
    """The name that the methods of one grid share."""
    point: Mapping[str, Any] = field(default_factory=dict)
    """Its place in that grid."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """The defaults of `denoise` when the folder first held it. They stay, so that it keeps its meaning."""

    def _settings(self, trial: Trial) -> dict[str, Any]:
        stand_ins = {("wavelet", "signal"): trial.wavelet, ("sigma", "true"): trial.data.sigma}
        return {
            name: stand_ins.get((name, value), value) if isinstance(value, str) else value
            for name, value in {**self.defaults, **self.options}.items()
        }

    def _call(self, trials: list[Trial]) -> Call:
        first, settings = trials[0], self._settings(trials[0])
        sigma, fields = settings.pop("sigma", None), settings.pop("prior", {})
        errors, timed = settings.pop("errors", None), settings.pop("x", True)
        if not isinstance(fields, Mapping):
            raise InputError(
                f"prior must be a table such as {{gamma = 1}}, with the rest fitted; got {fields!r}"
            )
        if errors not in (None, "true") or not isinstance(timed, bool):
            raise InputError('errors can only be "true", and x only true or false')
        y = as_signals(np.array([trial.data.y for trial in trials]), -1)
        return check_call(
            y,
            Settings(**settings),
            x=first.data.times if timed else None,
            sigma=sigma,
            errors=np.array([np.broadcast_to(t.data.sd, y.shape[1]) for t in trials]) if errors else None,
            prior=as_prior({**vars(Prior.auto()), **fields}),
            seed=first.seed,
            stream=first.number,
        )

    def check(self, trial: Trial) -> None:
        """Raise now what `run` would raise about the options. A user's function is not called."""
        if self.function:
            self.function.check(self.options, OFFERS)
        elif self.kind == "aibt":
            self._call([trial])
        else:
            BASELINES[self.kind](trial.data.truth, **self._settings(trial))

    def _denoise(self, backend: Backend, trials: list[Trial]) -> list[Attempt]:
        """As one batch; or, if any fails, one at a time, to see which."""

        def work() -> list[Curves]:
            call = self._call(trials)
            out = denoise_rows(backend, call.inputs, call.options)
            return [Curves(*curves) for curves in zip(out.estimate, *out.bands, strict=True)]

        attempts = _timed(work, (CoalescenceError, InputError))
        if len(attempts) == len(trials):
            return attempts
        return [attempt for trial in trials for attempt in self._denoise(backend, [trial])]

    def _apply(self, trial: Trial) -> list[Attempt]:
        def work() -> list[Curves]:
            data, settings = trial.data, self._settings(trial)
            if self.function is None:
                return [as_curves(BASELINES[self.kind](data.y, **settings), len(data.y))]
            rng = np.random.default_rng([trial.seed, trial.number, 1])
            offers = data.sigma, rng, np.broadcast_to(data.sd, len(data.y)), data.times
            return [
                as_curves(
                    self.function(data.y, settings, dict(zip(OFFERS, offers, strict=True))), len(data.y)
                )
            ]

        return _timed(work, (Exception, SystemExit))

    def run(self, backend: Backend, trials: list[Trial]) -> Iterator[Attempt]:
        """An attempt for each trial. None depends on which others are run with it."""
        if self.kind != "aibt":
            return itertools.chain.from_iterable(map(self._apply, trials))
        # A batch takes consecutive random streams, and has one sigma and one set of times.
        runs = itertools.groupby(
            enumerate(trials),
            lambda pair: (pair[1].number - pair[0], pair[1].data.sigma, id(pair[1].data.times)),
        )
        return itertools.chain.from_iterable(self._denoise(backend, [t for _, t in run]) for _, run in runs)
