"""A problem is a checked call of `denoise` on its way to a `Result`. Several can be solved in one batch."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.cycles import checked_periods, fit_cycles
from aibt_gpu.denoising.labels import labelled
from aibt_gpu.denoising.maps import Cycle, Map
from aibt_gpu.denoising.notes import Notes
from aibt_gpu.denoising.packaging import package
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.result import Result
from aibt_gpu.progress import Progress
from aibt_gpu.times.units import Clock

_PILOT_DRAWS = 16  # These are enough for the trend that a cycle is fitted about.


class Problem(NamedTuple):
    """The call is on the signals as the maps leave them."""

    recipe: Recipe
    call: Call
    data: np.ndarray
    """These are the signals as they were given, running along the last axis."""
    maps: tuple[Map, ...] = ()

    @classmethod
    def of(cls, recipe: Recipe, data: np.ndarray, axis: int, x: Any, seed: Any, stream: Any) -> "Problem":
        """Check the arguments."""
        return cls(recipe, recipe.call(data, axis, x, seed, stream), data)

    def _call_on(self, recipe: Recipe, signals: np.ndarray) -> Call:
        call = self.call
        again = recipe.call(signals.reshape(self.data.shape), call.axis, call.times, *call.inputs.addresses.T)
        # What is fitted may differ by rounding between backends, and the order of the draws must not.
        inputs = again.inputs._replace(digests=call.inputs.digests)
        return again._replace(inputs=inputs, warnings=call.warnings)

    def keeping_posterior(self, keep: bool = True) -> "Problem":
        """Give the same problem, with the posterior kept for questions if `keep` is true."""
        return self._replace(call=self.call.keeping_posterior(keep))

    def mapped(self, step: Map) -> "Problem":
        """Take a step before the fit, which every draw then goes back through."""
        call = self._call_on(self.recipe, step.of_data(self.call.inputs.signals))
        keep = self.call.options.keep_posterior
        return self._replace(call=call.keeping_posterior(keep), maps=(*self.maps, step))

    def without_cycles(self, period: Any, solve: Callable[[Call], Outputs]) -> "Problem":
        """Fit the cycles of these periods, if there are any, and give the problem that is left."""
        if period is None:
            return self
        recipe, call, signals = self.recipe, self.call, self.call.inputs.signals
        clock = Clock.of(call.times, call.options.n).evened(call.inputs.positions[0])
        periods = checked_periods(period, clock)

        def pilot(signals: np.ndarray) -> Result:
            settings = replace(recipe.settings, draws=_PILOT_DRAWS, keep_draws=False)
            quick = self._call_on(recipe._replace(settings=settings), signals)
            return package(quick, solve(quick), "")

        if call.options.noise == "poisson":  # What is left is no longer whole counts, but it has their noise.
            recipe = recipe._replace(settings=replace(recipe.settings, noise=pilot(signals).noise))
        cycles = fit_cycles(signals, clock, periods, lambda rest: pilot(rest).rows("estimate"))
        return self._replace(recipe=recipe).mapped(Cycle(cycles))

    def result(self, out: Outputs, backend: str, like: Any = None, said: Notes | None = None) -> Result:
        """Give the pipeline's rows the shape and the labels of `like`."""
        result = package(self.call, out, backend, like, self.recipe.frozen(), said)
        if not self.maps:
            return result

        def shaped(signals: np.ndarray) -> Any:
            return labelled(np.moveaxis(signals.reshape(self.data.shape), -1, self.call.axis), like)

        cycle = next((shaped(each.values) for each in self.maps if isinstance(each, Cycle)), None)
        posteriors = result.posteriors and tuple(
            replace(posterior, maps=tuple(each.of_signal(row) for each in self.maps))
            for row, posterior in enumerate(result.posteriors)
        )
        return replace(result, data=shaped(self.data), cycle=cycle, posteriors=posteriors)


def solve_together(
    backend: Backend, calls: Sequence[Call], progress: Progress | None = None
) -> list[Outputs]:
    """Solve in one batch all the calls that have the same options. Batching changes no result."""
    alike, solved = defaultdict(list), dict[int, Outputs]()
    for number, call in enumerate(calls):
        alike[call.options].append(number)
    for options, numbers in alike.items():
        inputs = [calls[number].inputs for number in numbers]
        out = denoise_rows(backend, rows.join(inputs) if len(inputs) > 1 else inputs[0], options, progress)
        solved |= zip(numbers, rows.split(out, [len(each.signals) for each in inputs]), strict=True)
    return [solved[number] for number in range(len(calls))]
