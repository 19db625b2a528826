"""Every speed figure, side by side. Arguments name the sections to run; all by default."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from matplotlib.figure import Figure
from skimage.restoration import cycle_spin, denoise_wavelet

import aibt_gpu as aibt
from aibt_gpu.backends.cpu import CpuBackend
from aibt_gpu.backends.cpu.group import RUN
from aibt_gpu.backends.cpu.philox import lead_bytes
from aibt_gpu.backends.cpu.simd import LANES
from aibt_gpu.backends.packing import new_chains
from aibt_gpu.model import streams
from aibt_gpu.model.shifts import circular_shifts
from aibt_gpu.rows import stack
from aibt_gpu.sampler.chains import Coupling, exact_posteriors, uploaded
from aibt_gpu.studies.paper import SIGNALS
from aibt_gpu.verification import sample_problem
from benchmarks.common import hardware, seconds, side_by_side, spread, table
from cpu_reference import birth_death, heat_bath
from cpu_reference.model import Problem
from tests.bases import analyse
from tests.cells import cell, peers_wavelet
from tests.support import AIBT, ROOT

DRAWS = 1024
denoise = partial(aibt.denoise, backend="cpu", threads=2, progress=False)
peer = partial(cycle_spin, func=denoise_wavelet, max_shifts=15, func_kw={"wavelet": "sym10"}, workers=1)


def problems(n: int, prior: str) -> list[Problem]:
    """Make the four test signals at RSNR 7, under the paper's prior or under their own fitted ones."""
    made = []
    for name in SIGNALS:
        y, wavelet, p, sigma = cell(name, n, 7)[1][0], peers_wavelet(name), aibt.Prior(), 1 / 7
        if prior == "fitted":
            fit = denoise(y, wavelet=wavelet, boundary="periodic")
            p, sigma = fit.prior, fit.sigma
        x = analyse(y[None], wavelet, circular_shifts(n.bit_length() - 1, 1))[0]
        made.append(Problem(x, sigma, p.lam, p.gamma, p.tau, p.z))
    return made


def _settings() -> list[tuple[int, str]]:
    return [(n, prior) for n in (256, 2048) for prior in ("paper's", "fitted")]


def _each(sampler: Any, cases: list[Problem], **options: Any) -> Any:
    return lambda: [sampler(problem, DRAWS, **options).sweeps for problem in cases]


@numba.njit(nogil=True)
def _random_bytes(count: int) -> int:
    """Make the leading bytes of `count` site updates, as the sweep does."""
    leads, lanes, total = np.empty((RUN, LANES), np.uint8), np.arange(4 * LANES).reshape(4, LANES), 0
    for chunk in range(count // leads.size):
        lead_bytes(leads, lanes, LANES, chunk, RUN // 16, 1)
        total += leads[chunk % RUN, chunk % LANES]
    return total


def _perfectly_parallel(duration: float, pool: ThreadPoolExecutor) -> dict[str, Any]:
    """Four pieces of work that last `duration` in all and share nothing, on one thread and on two."""
    _random_bytes(1 << 22)
    half = int(duration / 8 / seconds(lambda: _random_bytes(1 << 24)) * (1 << 24))

    def split() -> None:
        other = pool.submit(_random_bytes, half)
        _random_bytes(half)
        other.result()

    return {
        "whole": lambda: [_random_bytes(2 * half) for _ in range(4)],
        "split": lambda: [split() for _ in range(4)],
    }


def sampling() -> None:
    def row(n: int, prior: str) -> list[Any]:
        cases = problems(n, prior)
        works = {
            f"{threads}": _each(sample_problem, cases, backend="cpu", threads=threads) for threads in (1, 2)
        }
        with ThreadPoolExecutor(1) as pool:
            works |= _perfectly_parallel(np.median(side_by_side(works, 3)["1"]), pool)
            t = side_by_side(works | {"scalar": _each(heat_bath.sample, cases)}, 21)
        ratios = t["scalar"] / t["1"], t["1"] / t["2"], t["whole"] / t["split"]
        return [n, prior, spread(t["scalar"] * 250), spread(t["1"] * 250), *map(spread, ratios)]

    header = [
        "n",
        "Prior",
        "Scalar, ms",
        "One thread, ms",
        "Times the scalar",
        "Two threads over one",
        "The same for perfectly parallel work",
    ]
    table("sample: 1024 draws, mean of four signals", header, (row(*setting) for setting in _settings()))


def paper_sampler() -> None:
    def row(n: int) -> list[Any]:
        cases, draws = problems(n, "paper's"), 2
        birth_death.sample(cases[0], 1, pin=True, max_horizon=1)
        horizons: list[np.ndarray] = []
        slow = (
            seconds(lambda: horizons.extend(birth_death.sample(p, draws, pin=True).horizons for p in cases))
            / draws
        )
        fast = side_by_side(
            {"": _each(sample_problem, cases, backend="cpu", threads=1, approximation="paper")}, 5
        )[""]
        ratio = slow / np.median(fast) * DRAWS
        return [
            n,
            f"{slow * 250:.0f}",
            f"{np.count_nonzero(horizons)} of {np.size(horizons)}",
            f"{float(f'{ratio:.2g}'):,.0f}",
        ]

    header = ["n", "Birth-death, ms a chain", "Coalesced by time 4096", "One thread is faster by at least"]
    table("The paper's sampler, with its prior and its e^4 rule", header, map(row, (256, 2048)))


def site_update() -> None:
    def row(n: int, prior: str) -> list[Any]:
        cases, levels, sweeps, count = problems(n, prior), n.bit_length() - 1, 32, 128
        priors = stack(
            [aibt.Prior(p.lam, p.gamma, np.divide(p.tau, p.sigma), p.z).by_level(levels) for p in cases]
        )
        values, sizes = np.array([(p.coefficients, np.full(n - 1, p.sigma)) for p in cases]).swapaxes(0, 1)
        backend, plan = CpuBackend(1), streams.first_draws(streams.keys((0, i) for i in range(4)), count)
        posteriors = exact_posteriors(
            backend, uploaded(backend, values, sizes), priors, circular_shifts(levels, 1), "full"
        )
        couple = Coupling(backend, posteriors, new_chains(backend, posteriors.sites, plan))
        updates = len(plan.draw) * sweeps * (n - 1)
        works = {
            "sweep": lambda: couple(np.arange(len(plan.draw)), np.full(len(plan.draw), sweeps)),
            "bytes": lambda: _random_bytes(updates),
        }
        t = side_by_side(works, 21)
        return [
            n,
            prior,
            spread(t["sweep"] / updates * 1e9),
            spread(t["sweep"] / t["bytes"] / 4),
            spread(t["sweep"] / t["bytes"]),
        ]

    header = ["n", "Prior", "ns", "Over a 32-bit Philox word", "Over the one byte that it uses"]
    table("A site update of a chain pair", header, (row(*setting) for setting in _settings()))


def denoising() -> None:
    def row(n: int, rounds: int) -> list[Any]:
        signals = [cell(name, n, 7)[1][0] for name in SIGNALS]
        works = {"peer": peer, "one": partial(denoise, threads=1), "two": denoise}
        with ThreadPoolExecutor(1) as pool:
            each = {
                name: partial(lambda work: list(map(work, signals)), work) for name, work in works.items()
            }
            t = side_by_side(each | _perfectly_parallel(0.2, pool), rounds)
        ratios = t["two"] / t["peer"], t["one"] / t["two"], t["whole"] / t["split"]
        return [n, spread(t["two"] * 250), spread(t["peer"] * 250), *map(spread, ratios)]

    header = [
        "n",
        "ms",
        "`cycle_spin`, ms",
        "Ratio",
        "Two threads over one",
        "The same for perfectly parallel work",
    ]
    table("Default denoise on two threads, mean of four signals", header, [row(2048, 15), row(16384, 5)])


def few_draws() -> None:
    signals = np.array([cell(name, 2048, 7)[1][0] for name in SIGNALS])
    works = {draws: partial(denoise, signals, draws=draws, threads=1) for draws in (16, 256)}
    t = side_by_side(
        {"peer": lambda: list(map(peer, signals))} | {str(draws): work for draws, work in works.items()}, 21
    )

    def error(draws: int) -> float:
        cases = [cell(name, 2048, 7)[:2] for name in SIGNALS]
        return np.exp(
            np.mean([np.log(np.mean((denoise(y, draws=draws).estimate - truth) ** 2)) for truth, y in cases])
        )

    rows = [
        [
            draws,
            spread(t[str(draws)] * 250),
            spread(t[str(draws)] / t["peer"]),
            f"{error(draws) / error(256):.3f}",
        ]
        for draws in works
    ]
    table(
        "A batch of the four signals, n = 2048, one thread",
        ["Draws", "ms a signal", "Over `cycle_spin`", "Squared error"],
        rows,
    )


_SCALING = """
import json, re, sys, time
import aibt_gpu as aibt
from tests.cells import cell
signal, n, rounds = sys.argv[1], *map(int, sys.argv[2:])
y, costs = cell(signal, n, 7, 1)[1][0], []
for part in [y[:256], *[y] * rounds]:
    start = time.perf_counter()
    aibt.denoise(part, threads=2, progress=False)
    costs.append((time.perf_counter() - start) / n * 1e6)
peak = 1024 * int(re.findall(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[0])
print(json.dumps([sorted(costs[1:])[rounds // 2], peak]))
"""


def scaling() -> None:
    costs: dict[int, np.ndarray] = {}

    def row(power: int) -> list[Any]:
        n, rounds = 1 << power, 3 if power < 16 else 1
        commands = (
            [sys.executable, "-W", "ignore", "-c", _SCALING, name, str(n), str(rounds)] for name in SIGNALS
        )
        costs[n], peaks = np.transpose([json.loads(subprocess.check_output(each)) for each in commands])
        return [
            f"2^{power}",
            f"{costs[n].mean() * n / 1e6:.3g}",
            f"{costs[n].mean():.0f}",
            f"{peaks.mean() / 1e9:.2f}",
        ]

    header = ["n", "Seconds", "Microseconds a sample", "Peak GB"]
    table("Default denoise against length, mean of four signals", header, map(row, range(8, 21, 3)))
    figure = Figure((6, 3.2), dpi=120, layout="constrained")
    axes = figure.add_subplot(
        xlabel="samples", ylabel="microseconds a sample", title="Default denoise, two threads"
    )
    axes.plot(list(costs), list(costs.values()), marker="o", label=list(SIGNALS))
    axes.legend(frameon=False)
    axes.set_xscale("log", base=2)
    axes.set_ylim(0)
    figure.savefig(ROOT / "docs" / "scaling.png")


def command() -> None:
    with tempfile.TemporaryDirectory() as folder:
        arguments = [*AIBT, "denoise", ROOT / "examples/ecg.csv", "--out", Path(folder) / "out.csv"]
        run = partial(
            subprocess.run,
            arguments,
            env={**os.environ, "NUMBA_CACHE_DIR": folder},
            check=True,
            capture_output=True,
        )
        cold = seconds(run)
        t = side_by_side({"warm": run, "help": partial(subprocess.check_output, [*AIBT, "--help"])}, 9)
        study = seconds(
            partial(
                subprocess.run,
                [*AIBT, "study", "paper", "--out", Path(folder) / "study"],
                check=True,
                capture_output=True,
            )
        )
    rows = [
        ["`aibt denoise` on the example, first run", f"{cold:.1f}"],
        ["The same, warm", spread(t["warm"])],
        ["The first over the warm", spread(cold / t["warm"])],
        ["`aibt --help`", spread(t["help"])],
        ["`aibt study paper`, warm", f"{study:.1f}"],
    ]
    table("Whole processes", ["Command", "Seconds"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", aibt.AibtWarning)
    print(hardware())
    for section in (sampling, paper_sampler, site_update, denoising, few_draws, command, scaling):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
