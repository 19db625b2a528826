import json

import numba
import numpy as np
import pytest

from aibt_gpu.backends.cpu import tree
from aibt_gpu.model.lattice import visits
from aibt_gpu.model.shifts import circular_shifts
from cpu_reference import model
from tests.cells import DATA

STORED = json.loads((DATA / "exact_posteriors.json").read_text())


@numba.njit
def members(site, sites, full):
    return [tree.member(site, index, full) for index in range(tree.members_of(site, sites, full))]


def neighbourhoods(levels, kind):
    return [sorted(members(site, 2**levels - 1, int(kind == "full"))) for site in range(2**levels - 1)]


@pytest.mark.parametrize("levels", [4, 6])
def test_neighbourhoods_are_the_stored_ones(levels):
    stored = STORED[f"neighbourhoods_{2**levels - 1}"]
    assert neighbourhoods(levels, "full") == model.neighbourhoods(2**levels - 1) == stored


def test_the_small_neighbourhood_is_parent_children_sibling_and_cousin():
    assert neighbourhoods(5, "small")[9] == [4, 8, 9, 10, 19, 20]


@pytest.mark.parametrize("kind", ["full", "small"])
@pytest.mark.parametrize("levels", range(1, 10))
def test_neighbourhoods_are_symmetric_and_disjoint_within_a_coding_set(levels, kind):
    sets, order = neighbourhoods(levels, kind), visits(circular_shifts(levels, 1).window)
    assert sets == model.neighbourhoods(2**levels - 1, kind)
    assert all(site in sets[member] for site, members in enumerate(sets) for member in members)
    for sites in np.split(order.sites, order.set_starts):
        touched = [member for site in sites for member in sets[site]]
        assert len(touched) == len(set(touched))
