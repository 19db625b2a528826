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
from aibt_gpu.studies.estimands import Estimand
from aibt_gpu.studies.measures import MethodCurves, as_curves
from aibt_gpu.studies.noises import Data
from aibt_gpu.studies.user.function import UserFunction

METHOD_OFFERS = ("sigma", "rng", "sd", "times")
MEASURE_OFFERS = ("truth", *MethodCurves._fields, "y", "times", "sigma", "sd", "result")
"""What a user's method, and a user's measure, may ask for by name."""

_OFTEN_ABSENT = (*MethodCurves._fields[1:], "result")
_UNCOUNTED = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)


class Trial(NamedTuple):
    """A replicate's data, and what a method needs to know besides."""

    number: int
    data: Data
    wavelet: str
    seed: int
    """The seed of its cell."""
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
    """What one method made of one replicate.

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
    drawn: Mapping[str, Any] | None = field(default=None, repr=False)
    """The `draws` and the `level` of `denoise`, until the estimands have been taken."""

    estimate = property(lambda self: self.curves and self.curves.estimate)
    lower = property(lambda self: self.curves and self.curves.lower)
    upper = property(lambda self: self.curves and self.curves.upper)


def one_line(kind: type, message: Any) -> str:
    """Describe an error or a warning, for a cell of a table."""
    line = " ".join(f"{kind.__name__}: {message}".split())
    return line.encode(errors="backslashreplace").decode()[:300]  # A file's name need not be UTF-8.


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
    """A user's own measure, which makes one number of a method's answer."""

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

    @property
    def columns(self) -> list[str]:
        """The name under which a replicate's value is kept."""
        return [self.name]

    def values(self, offers: Mapping[str, Any]) -> list[float]:
        """Give its value, or NaN if it needs a band or a result that the method does not give."""
        if any(offers[name] is None for name in _OFTEN_ABSENT if name in self.function.required):
            return [np.nan]
        named = {name: offers[name] for name in MEASURE_OFFERS}
        value = self.function([offers[name] for name in self.leading], self.options, named)
        if value is not None and (np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf"):
            raise TypeError(f"a measure must return one number, True, False or None; got {value!r:.60}")
        return [np.nan if value is None else float(np.asarray(value).item())]


class Rules(NamedTuple):
    """How every method of a study is run."""

    measures: tuple[Measure | Estimand, ...] = ()
    time_limit: float | None = None
    isolate: bool | None = None
    keep_results: bool = False

    @property
    def want_results(self) -> bool:
        """Whether `denoise`'s rows are worth making into a `Result`."""
        return self.keep_results or any("result" in each.function.parameters for each in self.measures)

    @property
    def want_draws(self) -> bool:
        """Whether an estimand needs them."""
        return any(isinstance(each, Estimand) and each.with_interval for each in self.measures)

    def for_twins(self) -> "Rules":
        """Give the rules for a random signal's twins, of which only the estimates matter."""
        estimands = (each for each in self.measures if isinstance(each, Estimand))
        return self._replace(measures=tuple(replace(each, with_interval=False) for each in estimands))

    def measures_of(self, made: Attempt, data: Data) -> Attempt:
        """Give an attempt that holds only the user's measures of one that was `made`.

        A measure that fails is left blank, and is no failure of the method.
        """
        assert made.curves is not None
        offers = made.curves._asdict() | data._asdict() | {"sigma": data.sigma, "sd": data.sizes}
        offers |= {"result": made.result, "drawn": made.drawn}
        values, failed = dict[str, float](), Attempt()
        with _noting_warnings() as noted:
            for measure in self.measures:
                try:
                    values |= zip(measure.columns, measure.values(offers), strict=True)
                except (Exception, SystemExit) as error:
                    values |= dict.fromkeys(measure.columns, np.nan)
                    if isinstance(error, BackendError):  # The device has failed, and not the measure.
                        raise
                    if not failed.error:
                        failed = failure(error, 0)
                        failed = replace(failed, error=f"{measure.name}: {failed.error}")
        return replace(failed, measures=values, warnings=tuple(noted))

    def joined(self, made: Attempt, measured: Attempt) -> Attempt:
        """Add what `measures_of` gave, and let go of what only the measures needed."""
        return replace(
            made,
            measures=measured.measures,
            measure_error=measured.error,
            traceback=measured.traceback or made.traceback,
            warnings=(*made.warnings, *measured.warnings),
            result=made.result if self.keep_results else None,
            drawn=None,
        )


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
    made = attempt(lambda: function([data.y], options, named), len(data.y))
    made = rules.joined(made, rules.measures_of(made, data) if made.curves and rules.measures else Attempt())
    return made if made.result is None or _can_be_sent(made.result) else replace(made, result=None)


def measures_of_pair(rules: Rules, pair: tuple[Attempt, Data]) -> Attempt | BackendError:
    """Measure a built-in method's attempt at some data. A device's failure comes back as a value."""
    try:
        return rules.measures_of(*pair)
    except BackendError as error:
        return error
