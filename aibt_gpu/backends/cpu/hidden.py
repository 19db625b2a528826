"""The hidden Markov chain of a log variance that changes in time."""

import math

import numpy as np

from aibt_gpu.backends.cpu.arrays import Ints1, Ints2, Reals1, Reals2, Reals3
from aibt_gpu.backends.cpu.jit import helper, kernel, share
from aibt_gpu.backends.cpu.scalars import peek, poke
from aibt_gpu.backends.cpu.vectors import combine, fill, interpolate
from aibt_gpu.model.noise_constants import LAW_STEP, LEAST_LOG_LIKELIHOOD


@kernel
def weigh_states(
    part: int,
    parts: int,
    log_likelihoods: Reals3,
    likelihoods: Reals3,
    seen: Reals2,
    weights: Reals2,
    kinds: Ints2,
    laws: Reals2,
    starts: Ints1,
    lowest: Reals1,
    spacing: Reals1,
    state_counts: Ints1,
) -> None:
    """See `NoiseKernels.weigh_states`."""
    blocks, width = len(starts) - 1, laws.shape[1]
    for item in share(len(seen) * blocks, part, parts):
        signal, block = divmod(item, blocks)
        logs, best = log_likelihoods[signal, block], -math.inf
        for state in range(state_counts[signal]):
            truth, total = lowest[signal] + spacing[signal] * state, 0.0
            for at in range(
                signal * seen.shape[1] + starts[block], signal * seen.shape[1] + starts[block + 1]
            ):
                place = (peek(seen, at) - truth) / LAW_STEP + width // 2
                total += peek(weights, at) * interpolate(laws, peek(kinds, at) * width, width, place)
            logs[state], best = total, max(best, total)
        for state in range(state_counts[signal]):
            logs[state] = max(logs[state] - best, LEAST_LOG_LIKELIHOOD)
            likelihoods[signal, block, state] = math.exp(logs[state])


@helper
def _transitions(out: np.ndarray, count: int, drift: np.ndarray, jump: float) -> None:
    """(from, to). A walk that is reflected at the ends is one on a circle twice as long, folded."""
    for start in range(count):
        for end in range(count):
            drifting = peek(drift, abs(end - start)) + peek(drift, end + start + 1)
            poke(out, start * count + end, (1.0 - jump) * max(drifting, 0.0) + jump / count)


@helper
def _filter(
    predicted: np.ndarray, count: int, likelihoods: np.ndarray, transitions: np.ndarray, backwards: bool
) -> float:
    """Each block's state given those before it, or after it, in order of visit; and the log likelihood."""
    blocks, evidence = len(likelihoods), 0.0
    joint = predicted[blocks * count :]
    fill(predicted, count, 1.0 / count)
    for step in range(blocks):
        likelihood, total = likelihoods[blocks - 1 - step if backwards else step], 0.0
        for state in range(count):
            poke(joint, state, peek(predicted, step * count + state) * peek(likelihood, state))
            total += peek(joint, state)
        evidence += math.log(total)
        if step + 1 < blocks:
            following = predicted[(step + 1) * count :]
            combine(following, count, joint, count, transitions, 0, count)
            for state in range(count):
                poke(following, state, peek(following, state) / total)
    return evidence


@kernel
def follow(
    part: int,
    parts: int,
    means: Reals3,
    evidence: Reals2,
    steady: Reals2,
    log_likelihoods: Reals3,
    likelihoods: Reals3,
    drifts: Reals3,
    jumps: Reals1,
    lowest: Reals1,
    spacing: Reals1,
    state_counts: Ints1,
    scratch: Reals2,
) -> None:
    """See `NoiseKernels.follow`. The transitions are symmetric, so they serve in both directions."""
    _, blocks, most = likelihoods.shape
    transitions, before = scratch[part], scratch[part][most * most :]
    after = before[(blocks + 1) * most :]
    for item in share(evidence.size, part, parts):
        signal, model = divmod(item, len(jumps))
        count, own = np.int64(state_counts[signal]), likelihoods[signal]
        _transitions(transitions, count, drifts[signal, model], jumps[model])
        evidence[signal, model] = _filter(before, count, own, transitions, False)
        _filter(after, count, own, transitions, True)
        for block in range(blocks):
            mass = moment = 0.0
            for state in range(count):
                others = peek(before, block * count + state) * peek(
                    after, (blocks - 1 - block) * count + state
                )
                posterior = others * peek(own, block * most + state)
                mass, moment = mass + posterior, moment + posterior * state
            means[signal, model, block] = lowest[signal] + spacing[signal] * (moment / mass)
        for state in range(count if model == 0 else 0):
            total = 0.0
            for block in range(blocks):
                total += peek(log_likelihoods[signal], block * most + state)
            steady[signal, state] = total
