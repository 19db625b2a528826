"""The methods that a study compares."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aibt_gpu.backends.base import Backend
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.arguments import Call, check_call
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.errors import InputError
from aibt_gpu.model.prior import Prior, as_prior
from aibt_gpu.studies import baselines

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
"""What a method's `kind` stands for. wavelet = "signal" is the wavelet named with each signal."""

_AIBT_KEYS = {*vars(Settings()), "sigma", "prior"} - {"keep_draws"}


def option_names(kind: str) -> list[str]:
    """The options that a kind of method takes."""
    return sorted(_AIBT_KEYS) if kind == "aibt" else list(inspect.signature(BASELINES[kind]).parameters)[1:]


@dataclass(frozen=True)
class Method:
    """A named method with its options, as plain data."""

    name: str
    kind: str
    options: Mapping[str, Any]

    def _settings(self, wavelet: str) -> dict[str, Any]:
        return (
            {**self.options, "wavelet": wavelet}
            if self.options.get("wavelet") == "signal"
            else dict(self.options)
        )

    def _call(self, noisy: np.ndarray, sigma: float, wavelet: str, seed: int, stream: int) -> Call:
        # A study adds white noise, and stored studies that name no kind were run as "white".
        settings = {"noise": "white", **self._settings(wavelet)}
        given, fields = settings.pop("sigma", None), settings.pop("prior", {})
        if not isinstance(fields, Mapping):
            raise InputError(
                f"prior must be a table such as {{gamma = 1}}, with the rest fitted; got {fields!r}"
            )
        prior = as_prior({**vars(Prior.auto()), **fields})
        given = sigma if given == "true" else given
        return check_call(noisy, Settings(**settings), sigma=given, prior=prior, seed=seed, stream=stream)

    def check(self, truth: np.ndarray, wavelet: str) -> None:
        """Raise now what `run` would raise about the options."""
        if self.kind == "aibt":
            self._call(truth, 1.0, wavelet, 0, 0)
        else:
            BASELINES[self.kind](truth, **self._settings(wavelet))

    def run(
        self,
        backend: Backend,
        noisy: np.ndarray,
        truth: np.ndarray,
        sigma: float,
        wavelet: str,
        seed: int,
        stream: int,
    ) -> np.ndarray:
        """For each row: the mean squared error, and the share of the truth that the band covers."""
        if self.kind == "aibt":
            call = self._call(noisy, sigma, wavelet, seed, stream)
            out = denoise_rows(backend, call.inputs, call.options)
            estimates = out.estimate
            coverage = np.mean((out.bands.lower <= truth) & (truth <= out.bands.upper), axis=1)
        else:
            estimates = np.array(
                [BASELINES[self.kind](row, **self._settings(wavelet)).estimate for row in noisy]
            )
            coverage = np.full(len(noisy), np.nan)
        return np.column_stack([np.mean((estimates - truth) ** 2, axis=1), coverage])
