"""The area-interaction prior."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aibt_gpu.defaults import AUTO_Z
from aibt_gpu.errors import InputError
from aibt_gpu.model import checks
from aibt_gpu.model.lattice import NEIGHBOURHOODS


class Parameters(NamedTuple):
    """Many priors as arrays, with NaN for what is left to fit. `lam` and `tau` go by level."""

    lam: np.ndarray
    tau: np.ndarray
    gamma: np.ndarray
    z: np.ndarray

    def in_units_of(self, unit: np.ndarray) -> "Parameters":
        """Give the same priors for data that have been divided by `unit`."""
        with np.errstate(over="ignore"):  # An absurd tau is refused when the sites are weighed.
            return self._replace(tau=self.tau / unit)


@dataclass(frozen=True)
class Prior:
    """Ambler and Silverman's prior on the wavelet coefficients. The defaults are the paper's.

    Each site holds a count xi, and its coefficient is N(0, tau^2 xi^z). The counts have probability
    proportional to gamma^-(area covered) times the product of lam^xi / xi!.

    Attributes:
        lam: Intensity: a number, or one per level from coarse to fine. None asks `denoise` to fit it.
        gamma: Interaction: above 1 occupied sites cluster, below 1 they repel. None asks for a fit.
        tau: Scale in the data's units: a number, or one per level. None asks for a fit.
        z: Exponent of the count in the variance. Larger values give heavier tails.
        neighbourhood: "full" (nine sites), or "small" (the site, parent, children, sibling and cousin).
        by_wavelet: Priors that replace this one for the named wavelets. A fit over several wavelets
            fills it, so that its result can be passed back whole.

    Examples:
        >>> aibt.Prior().gamma, aibt.Prior.auto(gamma=1).lam
        (3.0, None)
    """

    lam: Any = 0.05
    gamma: float | None = 3.0
    tau: Any = 1.0
    z: float = 1.0
    neighbourhood: str = "full"
    by_wavelet: Mapping[str, "Prior"] = field(default_factory=dict, repr=False, hash=False)

    def __post_init__(self) -> None:
        checked = {
            "lam": None if self.lam is None else checks.per_level("lam", self.lam, 1e6),
            "gamma": None if self.gamma is None else checks.between("gamma", self.gamma, 1e-6, 1e6),
            "tau": None if self.tau is None else checks.per_level("tau", self.tau),
            "z": checks.between("z", self.z, 0, 8),
        }
        checks.choice("neighbourhood", self.neighbourhood, NEIGHBOURHOODS)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not isinstance(self.by_wavelet, Mapping) or not all(
            isinstance(prior, Prior) and prior.neighbourhood == self.neighbourhood
            for prior in self.by_wavelet.values()
        ):
            raise InputError("by_wavelet must map wavelet names to priors with the same neighbourhood")

    @classmethod
    def auto(cls, **fixed: Any) -> "Prior":
        """Make a prior that is fitted except for the fields given, as in `Prior.auto(gamma=1)`."""
        return cls(**{"lam": None, "gamma": None, "tau": None, "z": AUTO_Z, **fixed})

    @property
    def complete(self) -> bool:
        """Say whether nothing is left to fit."""
        return all(value is not None for value in (self.lam, self.gamma, self.tau))

    def by_level(self, levels: int, also: int | None = None) -> Parameters:
        """Give the prior as arrays, for a lattice of so many `levels`. `also` is as in `checks.spread`."""
        return Parameters(
            lam=checks.spread("lam", self.lam, levels, also),
            tau=checks.spread("tau", self.tau, levels, also),
            gamma=np.array(self.gamma, float),
            z=np.array(self.z),
        )

    def parameters(self, levels: int, sigma: checks.PerLevel | None) -> np.ndarray:
        """Give a row of lam, tau, sigma, gamma and z for each level, with NaN for what is left to fit."""
        lam, tau, gamma, z = self.by_level(levels)
        return np.column_stack(np.broadcast_arrays(lam, tau, checks.spread("sigma", sigma, levels), gamma, z))


def as_prior(value: Any) -> Prior:
    """Take `value` as a prior; a mapping gives the fields, as in a study file or a JSON request."""
    if isinstance(value, Prior):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"prior must be a Prior, such as Prior(lam=0.05, gamma=3, tau=1); got {value!r}")
    fields = dict(value)
    if unknown := set(fields) - set(Prior.__dataclass_fields__):
        raise InputError(
            f"prior has no field {min(unknown)!r}; it has {', '.join(Prior.__dataclass_fields__)}"
        )
    if isinstance(fields.get("by_wavelet"), Mapping):
        fields["by_wavelet"] = {name: as_prior(item) for name, item in fields["by_wavelet"].items()}
    return Prior(**fields)
