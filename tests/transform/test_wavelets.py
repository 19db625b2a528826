import numpy as np
import pytest
import pywt

from aibt_gpu.model.shifts import circular_shifts
from tests.bases import analyse


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("count", [1, 5, 16, 64])
def test_shared_slots_hold_the_transform_of_each_shift(count):
    y, shifts = np.random.default_rng(0).normal(size=64), circular_shifts(6, count)
    values = analyse(y[None], "sym4", shifts)[0]
    for offset, bases, rolls in zip(shifts.offsets, shifts.base, shifts.roll, strict=True):
        levels = pywt.wavedec(np.roll(y, -offset), "sym4", "periodization", 6)[1:]
        for expected, base, roll in zip(levels, bases, rolls, strict=True):
            np.testing.assert_allclose(
                np.roll(values[base : base + len(expected)], -roll), expected, atol=1e-12
            )


@pytest.mark.parametrize("name", ["haar", "db4", "db10", "db20", "db38", "sym10", "sym20", "coif5"])
def test_a_jump_lights_up_sites_that_lie_under_their_parents(name):
    shifts, centres = circular_shifts(12, 1), []
    for at in range(2048, 2048 + 64):
        values = analyse((np.arange(4096) >= at)[None] * 1.0, name, shifts)[0]
        levels = [values[shifts.starts[level] : shifts.starts[level + 1]] for level in (8, 9)]
        middles = [np.arange(len(level) // 4, 3 * len(level) // 4) for level in levels]
        centres.append(
            [
                (np.sum(level[k] ** 2 * (k + 0.5)), np.sum(level[k] ** 2))
                for level, k in zip(levels, middles, strict=True)
            ]
        )
    parent, child = np.divide(*np.sum(centres, axis=0).T)
    assert abs(child - 2 * parent) < 1  # A parent's neighbourhood reaches two sites each way.
