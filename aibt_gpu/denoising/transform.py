"""The second stage: extend each signal beyond its ends, and take its wavelet coefficients."""

from aibt_gpu.denoising.models import Models, coefficients_of
from aibt_gpu.denoising.records import Prepared, Run, Transformed


def transform(run: Run, prepared: Prepared) -> Transformed:
    """The coefficients that the fit needs. The draws use many more shifts, and make theirs as they go."""
    plan = run.options.transform
    models = Models.every(len(prepared.values), len(plan.wavelets))
    return Transformed(prepared, coefficients_of(run, plan.fit_shifts, prepared.values, models))
