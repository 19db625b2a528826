"""The result of `denoise`."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aibt_gpu.denoising import labels
from aibt_gpu.denoising.answers.answer import Answer
from aibt_gpu.denoising.answers.askable import CURVES, Askable
from aibt_gpu.denoising.mixing import Mixing
from aibt_gpu.denoising.models.catalogue import family_of
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.denoising.picture import Shown, picture
from aibt_gpu.denoising.posterior import Posterior
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.saving import archive, contents
from aibt_gpu.denoising.scales.angles import Circle
from aibt_gpu.denoising.scales.way_back import ScaleMap
from aibt_gpu.errors import AibtWarning
from aibt_gpu.extras import require
from aibt_gpu.plots.signals import MAX_SIGNALS

if TYPE_CHECKING:
    from aibt_gpu.denoising.answers.curve import Curve
    from aibt_gpu.denoising.answers.operations import Ingredients
    from aibt_gpu.denoising.answers.questions import Questions


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How a result came about. For a batch, every array has the batch's axes first.

    Attributes:
        wavelets: The signal models that were weighed, by their names as `wavelet`.
        weights: (models,) the share of the draws made under each.
        lam: (models, levels), as fitted or given. It is 0 for the smooth curve, and off the shortlist.
        tau: (models, levels), in the data's units.
        gamma: (models,).
        sweeps: (draws,) the horizon from which each chain coalesced, or 0 for a draw of the smooth curve.
        monte_carlo_error: The root-mean-square standard error of the estimate; it errs on the high side.
        weakened: Whether gamma was held down, for all chains of a model in use, since trial chains were slow.
        shifts: The number of circular shifts of a wavelet. Cosines take at most 8.
        backend: "cpu", "cuda" or "ray".
        seed: The seed that was used, which is of interest if it was a fresh one.
        stream: The signal's random stream. Given with that seed, it reproduces the signal's result alone.
        notes: Reservations about the result, in words.

    Examples:
        >>> t = np.linspace(0, 10, 500)
        >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
        >>> result = aibt.denoise(y, x=t)
        >>> result.diagnostics.backend in ("cpu", "cuda"), round(float(result.diagnostics.weights.sum()))
        (True, 1)
    """

    wavelets: tuple[str, ...]
    weights: np.ndarray
    lam: np.ndarray = field(repr=False)
    tau: np.ndarray = field(repr=False)
    gamma: np.ndarray
    sweeps: np.ndarray = field(repr=False)
    monte_carlo_error: Any
    weakened: Any
    shifts: int
    backend: str
    seed: Any
    stream: Any
    notes: tuple[str, ...]

    def describe(self, signal: int = 0) -> str:
        """Say in plain words which models made one signal of the flattened batch, from the main one down."""
        weights = self.weights.reshape(-1, len(self.wavelets))[signal]
        used = [(self.wavelets[at], weights[at]) for at in np.argsort(-weights, kind="stable")]
        return ", ".join(
            f"{family_of(name).in_words(name)} ({share:.0%})" for name, share in used if share >= 0.005
        )


@dataclass(frozen=True, eq=False, repr=False)
class Result(Askable["Curve"]):
    """A denoised signal, or a batch of them, with its bands.

    The curves have the shape of the input, and its index if it came from pandas or xarray. Results combine
    with each other and with numbers by `+ - * /`, and give a `Curve`.

    Attributes:
        data: The input, as floats with NaN in the gaps.
        estimate: The posterior mean, or whichever estimator was asked for.
        lower: The bottom of the band that holds each point of the true curve with probability `level`.
        upper: Its top.
        sd: The posterior standard deviation.
        simultaneous_lower: The bottom of the wider band that holds the whole curve with that probability.
        simultaneous_upper: Its top.
        level: The bands' probability.
        sigma: The noise's typical standard deviation, or 0 if it has none; for "coloured", one per level
            of the main model. Under `scale="log"` it is that of the logarithm, as `noise` and `prior` are.
        prior: The prior, as fitted or given; for a batch, an array of them. `denoise` takes it back.
        draws: (..., draws, n) posterior curves if `keep_draws` was set, or else None.
        site_inclusion: (..., sites) the probability that each coefficient is not zero, coarse to fine.
            Cosines give a site that of the likeliest frequency in its octave and frame, and the smooth curve
            the share of that scale which it follows.
        axis: The axis along which the signals run.
        diagnostics: How the result came about, as a `Diagnostics`.
        noise: What the noise was found to be; see `Noise`. `denoise` takes it back.
        x: The times that were used, or None if the samples were taken as evenly spaced.
        positions: With `x`, where each sample lies on the even grid that was transformed.
        cycle: With `period`, the cycle that the other curves leave out; or else None.
        recipe: The call's other arguments.
        posteriors: Each signal's fit, which answers the questions. A result from a cluster or from an
            earlier release has None until it is first asked a question or saved.
        trials: With `repeats`, the (trials, n) whose mean is `data`; or else None.
        mixing: With `related`, how the channels were made from what they share; or else None.
        clipped: -1 at each reading that is below a limit, 1 at each above, and 0 elsewhere; or None if there
            is no such reading.
        scale_maps: With `scale`, `bounds` or `clipped`, each signal's way back from what was fitted.
        circle: For angles, a full `turn` and the `start` of the estimate's range; or else None.

    Examples:
        >>> t = np.linspace(0, 10, 500)
        >>> y = np.exp(-((t - 5) ** 2)) + np.random.default_rng(0).normal(0, 0.02, 500)
        >>> result = aibt.denoise(y, x=t)
        >>> result.estimate.shape, result.level
        ((500,), 0.95)
    """

    data: Any
    estimate: Any
    lower: Any
    upper: Any
    sd: Any
    simultaneous_lower: Any
    simultaneous_upper: Any
    level: float
    sigma: Any
    prior: Any
    draws: Any
    site_inclusion: np.ndarray
    axis: int
    diagnostics: Diagnostics
    noise: Noise = None  # type: ignore[assignment]
    x: Any = None
    positions: Any = None
    cycle: Any = None
    recipe: Recipe | None = None
    posteriors: tuple[Posterior, ...] | None = None
    trials: np.ndarray | None = None
    mixing: Mixing | None = None
    clipped: Any = None
    scale_maps: tuple[tuple[ScaleMap, ...], ...] | None = None
    circle: Circle | None = None

    _departs = False  # Whether the posteriors were fitted afterwards, and disagree with the curves.

    def __post_init__(self) -> None:
        if self.noise is None:  # Version 0.1.0 kept only sigma.
            object.__setattr__(self, "noise", Noise.steady(self.sigma, np.shape(self.data), self.axis))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        count, n = self.rows("data").shape
        signals = f"{count} signals" if count > 1 else "one signal"
        lines = [f"Result for {signals} of {n} samples, with {100 * self.level:g}% bands"]
        for row in range(min(count, MAX_SIGNALS)):
            lines.append(
                "  " + "; ".join(filter(None, [self.noise.describe(row), self.diagnostics.describe(row)]))
            )
        lines += ["  ..."] * (count > MAX_SIGNALS) + [f"  note: {note}" for note in self.diagnostics.notes]
        return "\n".join(
            [
                *lines,
                "See .estimate, .lower, .upper and .plot(), or ask .trend(), .area(), .peaks() and more.",
            ]
        )

    def _made(self, ingredients: "Ingredients") -> "Curve":
        from aibt_gpu.denoising.answers.curve import Curve

        return Curve.of(ingredients)

    def _questions(self) -> "Questions":
        from aibt_gpu.denoising.answers.questions import Questions  # These bring numba, which is slow.
        from aibt_gpu.denoising.refit import backend_for, fitted_again

        backend = backend_for(self)
        if self.posteriors is None:
            posteriors, departure = fitted_again(self, backend)
            object.__setattr__(self, "posteriors", posteriors)
            object.__setattr__(self, "_departs", bool(departure))
            if departure:
                warnings.warn(departure, AibtWarning, stacklevel=3)
        return Questions.about(self, backend)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one .npz file, with no pickle, for `aibt_gpu.load` to read.

        The file holds the fit, so later releases give the same answers from it.
        """
        if self.posteriors is None:
            self._questions()
        # A fit that departs from the stored curves is left out, so that whoever loads them is warned too.
        saved = replace(self, posteriors=None) if self._departs else self
        archive.write(saved, Path(path), SAVED_RECORDS)

    @property
    def inclusion(self) -> np.ndarray:
        """Give (..., levels, n): the probability of a non-zero coefficient at each scale and time."""
        levels = self.site_inclusion.shape[-1].bit_length()
        level, time = np.arange(levels)[:, None], np.arange(np.shape(self.data)[self.axis])
        if self.positions is not None:
            time = np.clip(np.rint(self.positions).astype(int), 0, self.site_inclusion.shape[-1])
        return self.site_inclusion[..., (1 << level) - 1 + (time >> (levels - level))]

    @property
    def is_of_logarithms(self) -> bool:
        """Whether the readings' logarithm was fitted."""
        return self.recipe is not None and self.recipe.settings.scale == "log"

    def labels(self) -> tuple[Any, Any]:
        """Give the labels of the samples and the flattened signals: the input's own, or `x`, or numbers."""
        return labels.of_samples_and_signals(self.data, self.axis, self.x)

    def rows(self, name: str) -> np.ndarray:
        """Give one of the curves as a plain (signals, n) array."""
        return self.as_rows(getattr(self, name))

    def as_rows(self, curve: Any) -> np.ndarray:
        """Give any array in the shape of the data as a plain (signals, n) array."""
        array = np.moveaxis(np.asarray(curve), self.axis, -1)
        return array.reshape(-1, array.shape[-1])

    def _curves(self) -> list[str]:
        return ["data", *CURVES, *["cycle"] * (self.cycle is not None)]

    def to_dataframe(self) -> Any:
        """Make a pandas DataFrame with a column for each curve. A batch is indexed by signal and sample."""
        curves = {name: self.rows(name) for name in self._curves()}
        return labels.table(require("pandas", "frames", "to_dataframe"), curves, self.data, self.axis, self.x)

    def to_xarray(self) -> Any:
        """Make an `xarray.Dataset`. Kept draws are its `curve`, on ArviZ's `chain` and `draw` dimensions."""
        xarray = require("xarray", "frames", "to_xarray")
        time, signals = self.labels()
        variables: dict[str, Any] = {name: (("signal", "time"), self.rows(name)) for name in self._curves()}
        coordinates = {"signal": np.asarray(signals), "time": np.asarray(time)}
        if self.draws is not None:
            curves = self.draws.reshape(len(signals), -1, len(time)).swapaxes(0, 1)
            variables["curve"] = ("chain", "draw", "signal", "time"), curves[None]
            coordinates |= {"chain": np.arange(1), "draw": np.arange(len(curves))}
        dataset = xarray.Dataset(variables, coordinates, {"level": self.level})
        return dataset.squeeze("signal", drop=True) if np.ndim(self.data) == 1 else dataset

    def plot(
        self,
        signal: int | None = None,
        *,
        time: Any = None,
        time_name: str | None = None,
        names: Sequence[str] | None = None,
        ax: Any = None,
        derivative: Answer | None = None,
        peaks: dict[str, np.ndarray] | None = None,
        trend: Answer | None = None,
    ) -> Any:
        """Draw a matplotlib figure of the estimate and band, of what was removed, and of the inclusion map.

        Args:
            signal: Which of a flattened batch to show. By default it is the first four that had noise, and
                the title names the rest.
            time: A number or a date for each sample, in place of the input's labels or `x`.
            time_name: The label of the horizontal axis.
            names: One for each signal, in place of the input's.
            ax: Axes of your own, to draw only the data, the estimate and its band on.
            derivative: What `derivative` returned, to show in a panel of its own.
            peaks: What `peaks` returned, to mark on the estimate.
            trend: What `trend` returned, to draw over it.
        """
        return picture(self, signal, time, time_name, names, ax, Shown(derivative, peaks, trend))


SAVED_RECORDS = (Result, Diagnostics, *contents.RECORDS)
