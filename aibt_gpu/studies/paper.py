"""The simulation study of Ambler and Silverman (2004), and the figures of its Table 1."""

from typing import Any

SIGNALS = ("Blocks", "Bumps", "Doppler", "HeaviSine")

SPEC: dict[str, Any] = {
    "signals": [{"name": name, "wavelet": "haar" if name == "Blocks" else "sym10"} for name in SIGNALS],
    "lengths": [256],
    "rsnr": [10, 7, 3],
    "replicates": 25,
    "methods": {
        "aibt-paper": {},
        "aibt-exact": {},
        "aibt-auto": {},
        "sure": {},
        "cv": {},
        "bayesthresh": {"scale": "sd"},
        "fdr": {},
    },
}

_TABLE = {
    "aibt-paper": {10: (25, 84, 49, 32), 7: (56, 185, 87, 52), 3: (535, 1023, 448, 153)},
    "sure": {10: (49, 131, 54, 66), 7: (98, 253, 99, 94), 3: (482, 973, 399, 147)},
    "cv": {10: (55, 392, 112, 31), 7: (96, 441, 135, 54), 3: (452, 914, 375, 148)},
    "bayesthresh": {10: (344, 1651, 167, 35), 7: (414, 1716, 225, 57), 3: (860, 2015, 448, 140)},
    "fdr": {10: (159, 449, 145, 64), 7: (294, 758, 253, 93), 3: (1230, 2324, 862, 148)},
}

PUBLISHED: dict[tuple[str, float, str], float] = {
    (signal, rsnr, method): figure / 1e4
    for method, rows in _TABLE.items()
    for rsnr, figures in rows.items()
    for signal, figure in zip(SIGNALS, figures, strict=True)
}
"""The average mean squared error, by (signal, RSNR, method)."""
