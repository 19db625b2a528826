"""The second stage: extend each signal beyond its ends, and take its wavelet coefficients."""

from aibt_gpu.denoising.records import Prepared, Run, Transformed
from aibt_gpu.transform.boundary import extend


def transform(run: Run, prepared: Prepared) -> Transformed:
    """The coefficients that the fit needs. The draws use many more shifts, and make theirs as they go."""
    plan = run.options.transform
    return Transformed(prepared, plan.fit_coefficients(extend(prepared.values, plan.boundary)))
