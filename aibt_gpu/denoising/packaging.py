"""From the pipeline's rows to a `Result` with the input's shape and labels."""

from dataclasses import replace
from typing import Any

import numpy as np

from aibt_gpu.denoising.options import Options
from aibt_gpu.denoising.pipeline import Inputs, Outputs
from aibt_gpu.denoising.result import CURVES, Diagnostics, Result
from aibt_gpu.model.hyperprior import MAX_GAMMA
from aibt_gpu.model.layout import GAMMA, LAM, SIGMA, TAU, Z
from aibt_gpu.model.prior import Prior


def _prior(parameters: np.ndarray, weights: np.ndarray, options: Options) -> Prior:
    """One signal's priors as one: that of its main wavelet, carrying those of the others."""

    def value(by_level: np.ndarray) -> Any:
        return None if np.isnan(by_level[0]) else by_level[0] if np.ptp(by_level) == 0 else by_level.tolist()

    priors = [
        Prior(
            value(table[:, LAM]),
            value(table[:, GAMMA]),
            value(table[:, TAU]),
            table[0, Z],
            options.neighbourhood,
        )
        for table in parameters
    ]
    main = priors[int(weights.argmax())]
    return (
        main
        if len(set(priors)) == 1
        else replace(main, by_wavelet=dict(zip(options.wavelets, priors, strict=True)))
    )


def notes(inputs: Inputs, out: Outputs) -> tuple[list[str], list[str]]:
    """Reservations about the result: those that deserve a warning, and the rest."""

    def note(affected: np.ndarray, text: str) -> list[str]:
        where = f"in {affected.sum()} of {len(affected)} signals, " if len(affected) > 1 else ""
        return [where + text] if affected.any() else []

    missing = np.isnan(inputs.signals)
    gaps = (
        f"{missing.sum()} missing samples were imputed, so the result is approximate "
        "and its bands are wider there"
    )
    coloured = 'the residuals are clearly not white; noise="coloured" (--noise coloured) allows for that'
    slow = "the fitted prior coalesced too slowly, so its gamma was lowered for all chains"
    clean = "no noise was found, so the signal is returned as it came; give sigma to smooth it anyway"
    warned = (
        note(missing.any(axis=1), gaps)
        + note(out.coloured, coloured)
        + note(out.gamma_limit < MAX_GAMMA, slow)
    )
    return warned, note(out.parameters[:, 0, 0, SIGMA] == 0, clean)


def package(
    inputs: Inputs,
    out: Outputs,
    options: Options,
    backend: str,
    batch: tuple[int, ...] = (),
    axis: int = -1,
    like: Any = None,
) -> Result:
    """The pipeline's rows as a `Result` with the shape and labels of `like`."""

    def shaped(array: np.ndarray) -> Any:
        array = array.reshape((*batch, *array.shape[1:]))
        return array.item() if array.ndim == 0 else array

    def curve(array: np.ndarray) -> Any:
        array = np.moveaxis(shaped(array), -1, axis)
        if hasattr(like, "iloc"):
            return type(like)(array, *like.axes, **({"name": like.name} if array.ndim == 1 else {}))
        return like.copy(data=array) if hasattr(like, "dims") else array

    sigma, priors = out.parameters[:, 0, :, SIGMA], np.empty(len(out.weights), object)
    priors[:] = [_prior(*row, options) for row in zip(out.parameters, out.weights, strict=True)]
    warned, others = notes(inputs, out)
    diagnostics = Diagnostics(
        wavelets=options.wavelets,
        weights=shaped(out.weights),
        lam=shaped(out.parameters[..., LAM]),
        tau=shaped(out.parameters[..., TAU]),
        gamma=shaped(out.parameters[..., 0, GAMMA]),
        sweeps=shaped(out.sweeps),
        monte_carlo_error=shaped(out.monte_carlo_error),
        weakened=shaped(out.gamma_limit < MAX_GAMMA),
        shifts=options.shifts,
        backend=backend,
        seed=inputs.addresses[0, 0]
        if len(set(inputs.addresses[:, 0])) == 1
        else shaped(inputs.addresses[:, 0]),
        stream=shaped(inputs.addresses[:, 1]),
        notes=(*warned, *others),
    )
    return Result(
        data=curve(inputs.signals),
        **{name: curve(getattr(out, name)) for name in CURVES},
        level=options.level,
        sigma=shaped(sigma if options.coloured or np.ptp(sigma, axis=1).any() else sigma[:, 0]),
        prior=shaped(priors),
        draws=shaped(out.curves) if options.keep_draws else None,
        site_inclusion=shaped(out.inclusion),
        axis=axis,
        diagnostics=diagnostics,
    )
