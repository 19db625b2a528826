"""An attempt is one method on one replicate: its curves or failure, its warnings and the user's measures.

The helper process imports this, so it must not import the sampler.
"""

import pickle
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from aibt_gpu.errors import BackendError
from aibt_gpu.studies.measures import MethodCurves, as_curves
from aibt_gpu.studies.noises import Data
from aibt_gpu.studies.user.function import UserFunction

METHOD_OFFERS = ("sigma", "rng", "sd", "times")
MEASURE_OFFERS = ("truth", *MethodCurves._fields, "y", "times", "sigma", "sd", "result")
"""These are what a user's method, and a user's measure, may ask for by name."""

_OFTEN_ABSENT = (*MethodCurves._fields[1:], "result")
_UNCOUNTED = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


class Trial(NamedTuple):
    """This is a replicate's data, and what a method needs to know besides."""

    number: int
    data: Data
    wavelet: str
    seed: int
    """This is the cell's seed."""
    again: Callable[[int], Data] | None = None
    """It measures the same signal once more, with the noise of that number."""

    def settings(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Put in what `wavelet = "signal"` and `sigma = "true"` stand for."""
        stand_ins = {("wavelet", "signal"): self.wavelet, ("sigma", "true"): self.data.sigma}
        return {
            name: stand_ins.get((name, value), value) if isinstance(value, str) else value
            for name, value in options.items()
        }


@dataclass(frozen=True, eq=False)
class Attempt:
    """This is what one method made of one replicate.

    Attributes:
        estimate: None if the method failed.
        lower: With `upper`, its band, if it gave one.
        upper: See `lower`.
        result: The `Result` of `denoise`, or the mapping or object that your method returned.
        measures: The values of your own measures, by name.
        warnings: The text of each warning.
        error: Why it failed, in one line; or empty.
        traceback: Where it failed, crashed or was stopped; or else where a measure failed.
        measure_error: Why the first of your measures to fail did so; or empty.
        seconds: The time that the method took.
    """

    curves: MethodCurves | None = field(default=None, repr=False)
    seconds: float = 0.0
    error: str = ""
    traceback: str = field(default="", repr=False)
    warnings: tuple[str, ...] = ()
    result: Any = field(default=None, repr=False)
    measures: Mapping[str, float] = field(default_factory=dict)
    measure_error: str = ""

    estimate = property(lambda self: self.curves and self.curves.estimate)
    lower = property(lambda self: self.curves and self.curves.lower)
    upper = property(lambda self: self.curves and self.curves.upper)


def one_line(kind: type, message: Any) -> str:
    """Describe an error or a warning, for a cell of a table."""
    return " ".join(f"{kind.__name__}: {message}".split())[:300]


def failure(error: BaseException, seconds: float) -> Attempt:
    """Give the attempt that ended in this error."""
    return Attempt(None, seconds, one_line(type(error), error), "".join(traceback.format_exception(error)))


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Python shows each warning once in a process, which would make their number depend on the workers."""
    noted: list[str] = []

    def note(message: Any, category: type, *_: Any, **__: Any) -> None:
        if not issubclass(category, _UNCOUNTED):
            noted.append(one_line(category, message))

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = note
        yield noted


def attempt(method: Callable[[], Any], n: int) -> Attempt:
    """Call a method, whatever it raises or returns."""
    start = time.perf_counter()
    with _noting_warnings() as noted:
        try:
            returned = method()
            result = None if type(returned) in (np.ndarray, tuple, list) else returned
            made = Attempt(as_curves(returned, n), time.perf_counter() - start, result=result)
        except (Exception, SystemExit) as error:
            made = failure(error, time.perf_counter() - start)
    return replace(made, warnings=tuple(noted))


@dataclass(frozen=True)
class Measure:
    """This is a user's own measure, which makes one number of a method's answer."""

    name: str
    function: UserFunction
    options: Mapping[str, Any]

    @property
    def leading(self) -> list[str]:
        """Say what its first two parameters get: the truth and the estimate, unless they name others."""
        usual = ("truth", "estimate")
        named = zip(self.function.parameters or usual, usual, strict=False)
        return [
            name if name in MEASURE_OFFERS else other for name, other in named if name not in self.options
        ]

    def of(self, offers: Mapping[str, Any]) -> float:
        """Give its value, or NaN if it needs a band or a result that the method does not give."""
        if any(offers[name] is None for name in _OFTEN_ABSENT if name in self.function.required):
            return np.nan
        value = self.function([offers[name] for name in self.leading], self.options, offers)
        if value is not None and (np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf"):
            raise TypeError(f"a measure must return one number, True, False or None; got {value!r:.60}")
        return np.nan if value is None else float(np.asarray(value).item())


class Rules(NamedTuple):
    """These say how every method of a study is run."""

    measures: tuple[Measure, ...] = ()
    time_limit: float | None = None
    isolate: bool | None = None
    keep_results: bool = False

    @property
    def want_results(self) -> bool:
        """Say whether `denoise`'s rows are worth making into a `Result`."""
        return self.keep_results or any("result" in each.function.parameters for each in self.measures)

    def measured(self, made: Attempt, data: Data) -> Attempt:
        """Add the user's measures. One that fails is left blank, and is no failure of the method."""
        if made.curves is not None and self.measures:
            offers = made.curves._asdict() | data._asdict() | {"sigma": data.sigma, "result": made.result}
            offers = {name: offers[name] for name in MEASURE_OFFERS} | {"sd": data.sizes}
            values = dict.fromkeys((measure.name for measure in self.measures), np.nan)
            with _noting_warnings() as noted:
                for measure in self.measures:
                    try:
                        values[measure.name] = measure.of(offers)
                    except BackendError:  # The device has failed, and not the measure.
                        raise
                    except (Exception, SystemExit) as error:
                        if not made.measure_error:
                            failed = failure(error, 0)
                            cause = f"{measure.name}: {failed.error}"
                            made = replace(made, measure_error=cause, traceback=failed.traceback)
            made = replace(made, measures=values, warnings=(*made.warnings, *noted))
        return made if self.keep_results else replace(made, result=None)


def _can_be_sent(result: Any) -> bool:
    try:
        pickle.loads(cloudpickle.dumps(result))
    except Exception:  # Pickling runs the user's code.
        return False
    return True


def users_attempt(function: UserFunction, options: Mapping[str, Any], rules: Rules, trial: Trial) -> Attempt:
    """Run a user's method, and measure it."""
    (number, data, _, seed, _), options = trial, trial.settings(options)
    offers = data.sigma, np.random.default_rng([seed, number, 1]), data.sizes, data.times
    named = dict(zip(METHOD_OFFERS, offers, strict=True))
    made = rules.measured(attempt(lambda: function([data.y], options, named), len(data.y)), data)
    return made if made.result is None or _can_be_sent(made.result) else replace(made, result=None)
