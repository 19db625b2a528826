"""Records with known peaks, for the tests and for `./run bench answers`."""

import numpy as np

import aibt_gpu as aibt

TIME = np.linspace(0, 50, 1000)


def gaussian(time, centre, sd=1.0):
    return np.exp(-0.5 * ((time - centre) / sd) ** 2)


def pair(apart, second, replicates, rng, noise=0.01):
    """Give a unit peak and a `second` on a slope, and the areas on each side of their true valley."""
    fine = np.linspace(0, 50, 50_001)
    clean, exact = (gaussian(each, 20) + second * gaussian(each, 20 + apart) for each in (TIME, fine))
    between = (fine > 20.3) & (fine < 19.7 + apart)
    valley = fine[between][exact[between].argmin()]
    areas = np.array([exact[fine < valley].sum(), exact[fine >= valley].sum()]) / 1000
    return clean + 2 + 0.02 * TIME + rng.normal(0, noise, (replicates, len(TIME))), areas


def comb(heights, sd, spacing, rng):
    """Give peaks of these heights in unit noise, at uneven places, and those places."""
    time = np.arange(len(heights) * spacing)
    centres = spacing * (np.arange(len(heights)) + rng.uniform(0.35, 0.65, len(heights)))
    own = time // spacing
    return heights[own] * gaussian(time, centres[own], sd) + rng.standard_normal(len(time)), centres


def are_true(table, centres, sd):
    return np.abs(table["position"][:, None] - centres).min(axis=1) < 1.5 * sd


def probabilities_and_truths(records, rng):
    """List every maximum of some records that have a few or many peaks, from invisible to plain."""
    probabilities, truths = [], []
    for _ in range(records):
        sd, share = rng.choice([1.5, 4, 9]), rng.choice([0.1, 0.4, 0.9])
        strengths = np.exp(rng.uniform(np.log(3), np.log(60), 20))  # These are in a matched filter's errors.
        heights = strengths / np.sqrt(np.sqrt(np.pi) * sd) * (rng.random(20) < share)
        y, centres = comb(heights, sd, 150, rng)
        table = aibt.denoise(y).peaks(0.02)
        probabilities += list(table["probability"])
        truths += list(are_true(table, np.append(centres[heights > 0], -np.inf), sd))
    return np.array(probabilities), np.array(truths)
