"""What `denoise` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aibt_gpu.denoising.models.catalogue import family_of
from aibt_gpu.denoising.noise_result import Noise
from aibt_gpu.extras import require
from aibt_gpu.model import checks
from aibt_gpu.plots.figure import plain
from aibt_gpu.plots.signals import MAX_SIGNALS, Panel, not_shown, plot_signals
from aibt_gpu.plots.timeline import Timeline

CURVES = ("estimate", "lower", "upper", "sd", "simultaneous_lower", "simultaneous_upper")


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
        weakened: Whether gamma was held down, for all chains, because trial chains coalesced slowly.
        shifts: The number of circular shifts.
        backend: "cpu", "cuda" or "ray".
        seed: With `stream`, what reproduces the signal's result alone.
        stream: See `seed`.
        notes: Reservations about the result, in words.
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


@dataclass(frozen=True, eq=False)
class Result:
    """A denoised signal, or a batch of them.

    The curves have the shape of the input, and its index if it came from pandas or xarray.

    Attributes:
        data: The input, as floats with NaN in the gaps.
        estimate: The posterior mean, or whichever estimator was asked for.
        lower: With `upper`, the band that holds each point with probability `level`.
        upper: See `lower`.
        sd: The posterior standard deviation.
        simultaneous_lower: With `simultaneous_upper`, the band that holds a whole curve as often.
        simultaneous_upper: See `simultaneous_lower`.
        level: The bands' probability.
        sigma: The noise's typical standard deviation, or 0 if it has none; for "coloured", one per level
            of the main model.
        prior: The prior, as fitted or given; for a batch, an array of them. `denoise` takes it back.
        draws: (..., draws, n) posterior curves if `keep_draws` was set, or else None.
        site_inclusion: (..., sites) the probability that each coefficient is not zero, coarse to fine.
            Cosines give a site that of the likeliest frequency in its octave and frame, and the smooth curve
            the share of that scale which it follows.
        axis: The axis along which the signals run.
        diagnostics: See `Diagnostics`.
        noise: What the noise was found to be; see `Noise`. `denoise` takes it back.
        x: The times that were used, or None if the samples were taken as evenly spaced.
        positions: With `x`, where each sample lies on the even grid that was transformed.
    """

    data: Any = field(repr=False)
    estimate: Any
    lower: Any = field(repr=False)
    upper: Any = field(repr=False)
    sd: Any = field(repr=False)
    simultaneous_lower: Any = field(repr=False)
    simultaneous_upper: Any = field(repr=False)
    level: float
    sigma: Any
    prior: Any = field(repr=False)
    draws: Any = field(repr=False)
    site_inclusion: np.ndarray = field(repr=False)
    axis: int = field(repr=False)
    diagnostics: Diagnostics
    noise: Noise = None  # type: ignore[assignment]
    x: Any = field(default=None, repr=False)
    positions: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.noise is None:  # Version 0.1.0 kept only sigma.
            object.__setattr__(self, "noise", Noise.steady(self.sigma, np.shape(self.data), self.axis))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def inclusion(self) -> np.ndarray:
        """(..., levels, n): the probability that the coefficient at each scale and time is not zero."""
        levels = self.site_inclusion.shape[-1].bit_length()
        level, time = np.arange(levels)[:, None], np.arange(np.shape(self.data)[self.axis])
        if self.positions is not None:
            time = np.clip(np.rint(self.positions).astype(int), 0, self.site_inclusion.shape[-1])
        return self.site_inclusion[..., (1 << level) - 1 + (time >> (levels - level))]

    def labels(self) -> tuple[Any, Any]:
        """The labels of the samples and of the flattened signals: the input's own, or `x`, or numbers."""
        n, axes = np.shape(self.data)[self.axis], list(getattr(self.data, "axes", []))
        if hasattr(self.data, "get_index"):
            axes = [self.data.get_index(dimension) for dimension in self.data.dims]
        time = axes.pop(self.axis) if axes else np.arange(n) if self.x is None else self.x
        return time, axes[0] if len(axes) == 1 else np.arange(np.size(self.data) // n)

    def rows(self, name: str) -> np.ndarray:
        """One of the curves as a plain (signals, n) array."""
        return self._as_rows(getattr(self, name))

    def _as_rows(self, curve: Any) -> np.ndarray:
        array = np.moveaxis(np.asarray(curve), self.axis, -1)
        return array.reshape(-1, array.shape[-1])

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a column for each curve. A batch is indexed by signal, then by sample."""
        pandas = require("pandas", "frames", "to_dataframe")
        time, signals = self.labels()
        names = ["signal", getattr(time, "name", None) or "time"]
        index = (
            time if np.ndim(self.data) == 1 else pandas.MultiIndex.from_product([signals, time], names=names)
        )
        return pandas.DataFrame({name: self.rows(name).ravel() for name in ("data", *CURVES)}, index=index)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset`. Kept draws are its `curve`, on ArviZ's `chain` and `draw` dimensions."""
        xarray = require("xarray", "frames", "to_xarray")
        time, signals = self.labels()
        variables: dict[str, Any] = {
            name: (("signal", "time"), self.rows(name)) for name in ("data", *CURVES)
        }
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
    ) -> Any:
        """A matplotlib figure of the estimate and band, of what was removed, and of the inclusion map.

        Args:
            signal: Which of a flattened batch to show. By default it is the first four, and the title names
                the rest.
            time: A number or a date for each sample, in place of the input's labels or `x`.
            time_name: The label of the horizontal axis.
            names: One for each signal, in place of the input's.
        """
        labels, signals = self.labels()
        if names is None:
            names = [getattr(self.data, "name", None) or "value"] if np.ndim(self.data) == 1 else signals
        shown = range(len(signals))[:MAX_SIGNALS]
        if signal is not None:
            shown = range(checks.whole("signal", signal, 0, len(signals) - 1), signal + 1)
        curves = [self.rows(name) for name in ("data", "estimate", "lower", "upper")]
        curves += [self._as_rows(self.noise.sd), self._as_rows(self.noise.outliers)]
        sites = self.site_inclusion.reshape(len(signals), -1)
        panels = [
            Panel(
                names[row],
                self.noise.describe(row),
                self.diagnostics.describe(row),
                sites[row],
                *(curve[row] for curve in curves),
            )
            for row in shown
        ]
        time_name = time_name or getattr(labels if time is None else time, "name", None)
        if time is None:
            time = labels if self.x is None else self.x
            if time.dtype.kind in "iuf" and not np.array_equal(time, np.arange(len(time))):
                time_name = time_name or "x"
        line = Timeline.of(np.asarray(time), time_name, in_order=self.x is None)
        positions = np.arange(len(labels)) if self.positions is None else self.positions
        figure = plot_signals(panels, line, positions, self.level)
        if signal is None and len(signals) > len(shown):
            figure.suptitle(plain(not_shown(names[len(shown) :])), fontsize="medium", wrap=True)
        return figure
