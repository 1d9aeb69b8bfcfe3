"""gmm-enkf-mcmc against EnKF-MC and the LETKF, in the set-up of Nino-Ruiz et al. (2018).

A cell is the median over the seeds of the RMSE of the last five cycles, and in brackets of all fifteen.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from benchmarks.table import line
from benchmarks.twins import FOLDER, SEEDS, errors
from pipeline.errors import DivergenceError
from pipeline.experiment import load_config

RIVALS: dict[str, dict[str, Any]] = {
    "LETKF": {"name": "letkf"},
    "EnKF-MC": {"name": "enkf-mc"},
    "mixture": {},
    "one component": {"components": 1},
    "the paper's chain": {"proposal": "gradient", "criterion": "none"},
}
CASES = tuple(product((2, 6), (1, 3, 5), (0.7, 1.0), (20, 80)))  # steps, γ, share observed, members
HEADER = line("interval", "γ", "observed", "members", *RIVALS) + "\n" + line(*["---"] * (4 + len(RIVALS)))


def medians(rival: str, steps: int, gamma: float, share: float, size: int) -> tuple[float, float, int]:
    """RMSE of the last five cycles and of all, and how many runs blew up; those count as infinite errors."""
    settings = {
        "method": RIVALS[rival],
        "cycle.steps": steps,
        "observations": {"gamma": gamma, "share": share},
        "ensemble.size": size,
    }
    squares = np.full((len(SEEDS), 15), np.inf)
    for row, seed in zip(squares, SEEDS, strict=True):
        config = load_config(FOLDER.parent / "nonlinear-observations.toml", settings | {"seed": seed})
        with suppress(DivergenceError):
            row[:] = errors(config) ** 2
    late, whole = (float(np.median(part.mean(axis=1))) ** 0.5 for part in (squares[:, -5:], squares))
    return late, whole, int(np.isinf(squares[:, 0]).sum())


def rows() -> Iterator[str]:
    for steps, gamma, share, size in CASES:
        cells = (_cell(*medians(rival, steps, gamma, share, size)) for rival in RIVALS)
        yield line(f"{0.05 * steps:.1f}", str(gamma), f"{100 * share:.0f} %", str(size), *cells)


def _cell(late: float, whole: float, failures: int) -> str:
    figures = (np.format_float_positional(value, 2, fractional=False, trim="-") for value in (late, whole))
    return "blew up" if np.isinf(late) else "{} ({})".format(*figures) + "†" * failures
