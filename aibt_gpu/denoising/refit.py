"""A result that came without its posteriors, from a cluster or an earlier release, is fitted again once."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from aibt_gpu import defaults
from aibt_gpu.backends.base import Backend
from aibt_gpu.backends.selection import select
from aibt_gpu.defaults import Settings
from aibt_gpu.denoising.maps import Cycle
from aibt_gpu.denoising.pipeline import denoise_rows
from aibt_gpu.denoising.posterior import Posterior
from aibt_gpu.denoising.recipe import Recipe
from aibt_gpu.denoising.records import Outputs
from aibt_gpu.denoising.self_check import self_check
from aibt_gpu.model import streams

# Curves depart if they move by this share of the band's half-width, plus the second over the root of the
# number of draws. The second is about twice what another seed moves a band by.
_NOTICEABLE, _BY_CHANCE = 0.1, 3.0
_THE_SAME = 1e-6
_MOST_NAMED = 5


def backend_for(result: Any) -> Backend:
    """Give the backend for a result's questions: a GPU only if it came from one, and the call's threads."""
    name = "auto" if result.diagnostics.backend == "cuda" else "cpu"
    return select(name, result.recipe.threads if result.recipe else None, self_check)


def _recipes(result: Any) -> Iterator[Recipe]:
    """Yield the recipe; or, for a result that kept only its noise and prior, each that it may have had."""
    if result.recipe:
        yield result.recipe
        return
    made = result.diagnostics
    known = Settings(
        made.wavelets, shifts=made.shifts, draws=made.sweeps.shape[-1], level=result.level, noise=result.noise
    )
    ways = [(estimator, None) for estimator in defaults.ESTIMATORS] + [("sample_median", "paper")]
    for estimator, approximation in ways:
        for boundary in defaults.BOUNDARIES:
            settings = replace(known, boundary=boundary, estimator=estimator, approximation=approximation)
            yield Recipe(settings, prior=result.prior)


def _moves(result: Any, out: Outputs) -> np.ndarray:
    """Give (3, signals): how far the estimate and the band's edges moved, over the stored half-width."""
    stored = np.array([result.rows(name) for name in ("estimate", "lower", "upper")])
    size = np.abs(stored).max(axis=(0, 2))[:, None] + np.finfo(float).tiny  # It keeps the squares finite.
    moved = np.mean(((np.array([out.estimate, *out.bands[:2]]) - stored) / size) ** 2, axis=2)
    half_width = np.mean(((stored[2] - stored[1]) / size / 2) ** 2, axis=1)
    return np.sqrt(moved / (half_width + 1e-28))


def _departure(moves: np.ndarray, draws: int) -> str:
    """Say how the new fit departs from the stored result, if it does."""
    departs = np.flatnonzero(moves > _NOTICEABLE + _BY_CHANCE / np.sqrt(draws))
    if not len(departs):
        return ""
    named = ", ".join(map(str, departs[:_MOST_NAMED])) + ", ..." * (len(departs) > _MOST_NAMED)
    which = f" (signal{'s' * (len(departs) > 1)} {named})" if len(moves) > 1 else ""
    return (
        f"this result was stored without its fit, and a new fit departs from its estimate or band{which} by "
        f"{moves.max():.2g} times the band's half-width. The answers come from the new fit; denoise the data "
        "again for curves that match them"
    )


def fitted_again(result: Any, backend: Backend) -> tuple[tuple[Posterior, ...], str]:
    """Give a result's posteriors, with a warning if they depart from its curves."""
    made, data = result.diagnostics, np.moveaxis(np.asarray(result.data), result.axis, -1)
    maps = () if result.cycle is None else (Cycle(result.as_rows(result.cycle)),)
    as_given = signals = result.rows("data")
    for each in maps:
        signals = signals - each.values

    tried: list[tuple[np.ndarray, np.ndarray]] = []
    for recipe in _recipes(result):
        recipe = recipe._replace(settings=replace(recipe.settings, keep_draws=False))
        call = recipe.call(signals.reshape(data.shape), result.axis, result.x, made.seed, made.stream)
        if result.recipe or call.options.transform.length == result.site_inclusion.shape[-1] + 1 or not tried:
            inputs = call.inputs._replace(digests=streams.digests(as_given, call.inputs.positions))
            out = denoise_rows(backend, inputs, call.keeping_posterior().options)
            tried.append((_moves(result, out), out.posteriors))
            if tried[-1][0].max() < _THE_SAME:
                break
    moves, found = min(tried, key=lambda each: each[0][0].mean())
    posteriors = tuple(
        replace(posterior, maps=tuple(each.of_signal(row) for each in maps))
        for row, posterior in enumerate(found)
    )
    return posteriors, _departure(moves.max(axis=0), made.sweeps.shape[-1])
