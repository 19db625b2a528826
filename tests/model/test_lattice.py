import json

import numpy as np
import pytest

from aibt_gpu.model.lattice import lattice
from cpu_reference import model
from tests.cells import DATA

STORED = json.loads((DATA / "exact_posteriors.json").read_text())


def neighbourhoods(levels, kind):
    tree = lattice(levels, kind)
    return [sorted(tree.members[at, : tree.sizes[at]].tolist()) for at in np.argsort(tree.sites)]


@pytest.mark.parametrize("levels", [4, 6])
def test_neighbourhoods_are_the_stored_ones(levels):
    stored = STORED[f"neighbourhoods_{2**levels - 1}"]
    assert neighbourhoods(levels, "full") == model.neighbourhoods(2**levels - 1) == stored


def test_the_small_neighbourhood_is_parent_children_sibling_and_cousin():
    assert neighbourhoods(5, "small")[9] == [4, 8, 9, 10, 19, 20]


@pytest.mark.parametrize("kind", ["full", "small"])
@pytest.mark.parametrize("levels", range(1, 10))
def test_neighbourhoods_are_symmetric_and_disjoint_within_a_colour(levels, kind):
    sets, tree = neighbourhoods(levels, kind), lattice(levels, kind)
    assert sets == model.neighbourhoods(2**levels - 1, kind)
    assert all(site in sets[member] for site, members in enumerate(sets) for member in members)
    for sites in np.split(tree.sites, tree.colours):
        touched = [member for site in sites for member in sets[site]]
        assert len(touched) == len(set(touched))
