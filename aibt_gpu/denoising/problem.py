"""A problem is a checked call of `denoise` on its way to a `Result`. Several can be solved in one batch."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu import rows
from aibt_gpu.backends.base import Backend
from aibt_gpu.denoising import labels
from aibt_gpu.denoising.arguments import Call
from aibt_gpu.denoising.cycles import checked_periods, fit_cycles
from aibt_gpu.denoising.maps import Cycle, Hum, Map, Scatter
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.notes import Notes, about_each, notes
from aibt_gpu.denoising.packaging import package
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.result import Result
from aibt_gpu.denoising.scales.stated import Stated, stated
from aibt_gpu.denoising.steps import blank, combinations, own_scale, related, repeats
from aibt_gpu.denoising.steps.rotation import MOST_COMPONENTS
from aibt_gpu.progress import Progress

_PILOT_DRAWS = 16  # These are enough for the trend that a cycle is fitted about.

Solve = Callable[[Call], Outputs]


class Problem(NamedTuple):
    """The call is on the signals as the steps leave them."""

    recipe: Recipe
    call: Call
    data: np.ndarray
    """The signals as they were given, running along the last axis; or the mean of the `trials`."""
    maps: tuple[Map, ...] = ()
    remarks: tuple[str, ...] = ()
    trials: np.ndarray | None = None
    stated: Stated | None = None
    plain: own_scale.Plain | None = None
    """The signals once they are off their `stated` scale."""

    @classmethod
    def of(cls, recipe: Recipe, data: np.ndarray, axis: int, x: Any, seed: Any, stream: Any) -> "Problem":
        """Check the arguments."""
        call = recipe.call(data, axis, x, seed, stream)
        combinations.check(recipe, call)
        if recipe.blank is not None:
            recipe = recipe._replace(blank=blank.recordings(recipe.blank, call))
        return cls(recipe, call, data, stated=stated(recipe, call))

    @property
    def is_one_pass(self) -> bool:
        """Whether its call can be solved as it is, if there is no cycle."""
        return self.recipe.blank is None and not (self.recipe.repeats or self.recipe.related or self.stated)

    @property
    def most_fits(self) -> int:
        """The number of signals that its work is that of, at most."""
        count = len(self.call.inputs.signals)
        return 2 * count + min(count, MOST_COMPONENTS) if self.recipe.related else count

    def warned(self, *warnings: str) -> "Problem":
        """Add to what the user is warned of."""
        return self._replace(call=self.call._replace(warnings=(*self.call.warnings, *warnings)))

    def keeping_posterior(self, keep: bool = True) -> "Problem":
        """Give the same problem, with the posterior kept for questions if `keep` is true."""
        draws_come_later = self.recipe.related and self.call.options.keep_draws
        return self._replace(call=self.call.keeping_posterior(keep or draws_come_later))

    def _call_on(self, recipe: Recipe, signals: np.ndarray) -> Call:
        call, first = self.call, slice(len(signals))
        seeds, streams = call.inputs.addresses[first].T
        again = recipe.call(signals.reshape(self.data.shape), call.axis, call.times, seeds, streams)
        # What is fitted may differ by rounding between backends, and the order of the draws must not.
        inputs = again.inputs._replace(digests=call.inputs.digests[first])
        return again._replace(inputs=inputs, warnings=call.warnings).keeping_posterior(
            call.options.keep_posterior
        )

    def _less(self, cycle: Cycle) -> "Problem":
        call = self._call_on(self.recipe, self.call.inputs.signals - cycle.values)
        return self._replace(call=call, maps=(*self.maps, cycle))

    def _as_measured(self, signals: np.ndarray, found: list[blank.Measured]) -> "Problem":
        """Tell the fit the noise that was measured for each of these signals, and take off any hum."""
        recipe, listed = self.recipe._replace(blank=None), [each.readings for each in found if each.readings]
        if listed:
            recipe = recipe.with_settings(noise=Noise.of_readings(listed, self.data.shape[:-1]))
        remarks = tuple(about_each([each.remarks for each in found]))
        problem = self._replace(recipe=recipe, call=self._call_on(recipe, signals), remarks=remarks)
        problem = problem.warned(*about_each([each.warnings for each in found]))
        hum = np.array([each.hum for each in found])
        return problem._less(Hum(hum)) if hum.any() else problem

    def _off_its_scale(self, scale: Stated) -> "Problem":
        plain = own_scale.made_plain(scale, self.recipe, self.call)
        call, data = self._call_on(plain.recipe, plain.signals), plain.signals.reshape(self.data.shape)
        return self._replace(recipe=plain.recipe, call=call, data=data, plain=plain)

    def _mean_of_trials(self) -> "Problem":
        mean, measured, scatter = repeats.repeats(self.call)
        recipe = self.recipe if measured.readings else self.recipe.with_settings(noise="auto")
        call = self.call._replace(axis=-1)
        one = self._replace(recipe=recipe, call=call, data=mean, maps=(scatter,), trials=self.data)
        return one._as_measured(mean[None], [measured])

    def _without_cycles(self, period: Any, solve: Solve) -> "Problem":
        recipe, call, signals = self.recipe, self.call, self.call.inputs.signals
        clock = call.clock
        periods = checked_periods(period, clock)

        def pilot(signals: np.ndarray) -> Result:
            quick = self._call_on(recipe.with_settings(draws=_PILOT_DRAWS, keep_draws=False), signals)
            quick = quick.keeping_posterior(False)
            return package(quick, solve(quick), "")

        if call.options.noise == "poisson":  # What is left is no longer whole counts, but it has their noise.
            recipe = recipe.with_settings(noise=pilot(signals).noise)
        cycles = fit_cycles(signals, clock, periods, lambda rest: pilot(rest).rows("estimate"))
        return self._replace(recipe=recipe)._less(Cycle(cycles))

    def stepped(self, period: Any, solve: Solve) -> "Problem":
        """Take the steps that come before the fit, and give the problem that is left."""
        problem = self._off_its_scale(self.stated) if self.stated else self
        if problem.recipe.repeats:
            problem = problem._mean_of_trials()
        if (blanks := problem.recipe.blank) is not None:
            problem = problem._as_measured(problem.call.inputs.signals, blank.measured(blanks, problem.call))
        return problem if period is None else problem._without_cycles(period, solve)

    def _mapped_back(self, out: Outputs) -> Outputs:
        if not self.maps:
            return out
        for each in reversed(self.maps):
            out = each.of_outputs(out, self.call.inputs.times[0], self.call.options.level)
        for row, posterior in enumerate(out.posteriors):
            out.posteriors[row] = posterior and replace(
                posterior, maps=tuple(each.of_signal(row) for each in self.maps)
            )
        return out

    def _said(self, out: Outputs) -> Notes:
        said = notes(self.call, out, with_advice=not self.stated).and_then(Notes([], list(self.remarks)))
        for each in self.maps:
            if isinstance(each, Scatter):
                said = said.and_then(repeats.of_few_trials(each, out, self.call))
        return said

    def concluded(
        self, out: Outputs, backend: Backend | None, solve: Solve, like: Any = None
    ) -> tuple[Result, Notes]:
        """Go back through the steps from the solved call, to a result with the labels of `like`.

        `backend` is None if a cluster solved it.
        """
        said, out, together = self._said(out), self._mapped_back(out), None
        if self.recipe.related:
            together = related.together(self.recipe, self.call, out, solve)
            out, said = together.outputs, said.and_then(together.said)
        result = package(self.call, out, backend.name if backend else "ray", like, self.recipe.frozen(), said)

        def shaped(signals: np.ndarray) -> Any:
            return labels.labelled(np.moveaxis(signals.reshape(self.data.shape), -1, self.call.axis), like)

        if self.maps:
            cycle = next((shaped(each.values) for each in self.maps if type(each) is Cycle), None)
            result = replace(result, data=shaped(self.data), cycle=cycle, trials=self.trials)
        if together and together.mixing:
            result = together.in_result(result, backend)
        if self.plain:
            result, of_the_scale = own_scale.taken_back(self.plain, result, self.call, like)
            said = of_the_scale.and_then(said)
            all_said = (*said.warnings, *said.remarks)
            result = replace(result, diagnostics=replace(result.diagnostics, notes=all_said))
        return result, said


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


def solving_on(backend: Backend) -> Solve:
    """Give the function that solves one call there."""
    return lambda call: denoise_rows(backend, call.inputs, call.options)
