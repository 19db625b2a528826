"""A lattice that is cut to the sites over the data loses nothing of the data."""

import numpy as np
import pytest

from aibt_gpu.backends.packing import pack_plan
from aibt_gpu.denoising.models.wavelets import Wavelets
from aibt_gpu.model import streams
from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.transform.boundary import extend
from tests.bases import ONE_MODEL, analyse, basis_for

LENGTHS = [8, 100, 256, 257, 300, 1024, 1500, 2048, 4097]


def on_sites(values, shifts, outside=np.nan):
    """(shifts, sites)"""
    sites = np.full((len(shifts.offsets), (1 << shifts.levels) - 1), outside)
    for level, window in enumerate(shifts.window[:-1]):
        k = np.arange(*window)
        slots = shifts.base[:, level, None] + (k + shifts.roll[:, level, None]) % (1 << level)
        assert shifts.starts[level] <= slots.min() and slots.max() < shifts.starts[level + 1]
        sites[:, (1 << level) - 1 + k] = values[slots]
    return sites


def unshifted(sites, shifts):
    """Each level rolled to its nearest place in the unshifted signal."""
    levels = np.split(sites, 2 ** np.arange(1, shifts.levels) - 1, axis=1)
    return np.hstack(
        [list(map(np.roll, level, by)) for level, by in zip(levels, shifts.nearest.T, strict=True)]
    )


@pytest.mark.parametrize("count", [1, 5, 64, 200])
@pytest.mark.parametrize("wavelet", ["haar", "db3", "sym10"])
@pytest.mark.parametrize("n", LENGTHS)
def test_each_shift_holds_the_coefficients_of_the_whole_circle_and_gives_the_data_back(n, wavelet, count):
    y = np.random.default_rng(n).normal(size=(1, n))
    basis = basis_for(Wavelets, y, wavelet=wavelet, shifts=count)
    plan, backend = basis.plan, basis.run.backend
    shifts, whole = basis.shifts(plan.shift_count), circular_shifts(plan.levels, plan.shift_count)
    y = basis.readings.values
    sites = on_sites(basis.scored(shifts, ONE_MODEL).values[0], shifts)

    found, expected = (
        unshifted(sites, shifts),
        on_sites(analyse(extend(y, "reflect"), wavelet, whole)[0], whole),
    )
    used = ~np.isnan(found)
    np.testing.assert_allclose(found[used], unshifted(expected, whole)[used], atol=1e-12)
    over_data = np.concatenate([np.arange(1 << j) << plan.levels - j < n for j in range(plan.levels)])
    assert used[:, over_data].all()
    assert all(a <= c < d <= b for (a, b), (c, d) in zip(shifts.window, shifts.tallied, strict=True))

    # Any site outside the window that the samples depended on would leave a NaN.
    curves = np.hstack([sites, np.zeros((len(sites), 1))])
    chains = pack_plan(backend, streams.first_draws(streams.keys([(0,)]), len(curves)))
    basis.synthesiser(shifts, ONE_MODEL)(chains, curves)
    np.testing.assert_allclose(curves[:, :n], np.tile(y, (len(curves), 1)), atol=1e-9)


@pytest.mark.parametrize(("n", "most"), [(2048, 0.58), (16384, 0.54), (1 << 20, 0.52), (1025, 0.62)])
def test_a_doubled_signal_is_swept_little_more_than_once(n, most):
    basis = basis_for(Wavelets, np.zeros((1, n)))
    assert sum(stop - first for first, stop in basis.shifts(64).window[:-1]) < most * basis.plan.length
