"""Rows of Markdown tables, with a verdict where there is a target."""

import platform
import re
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from benchmarks.processes import cores

HEADER = "| what | measured | figure | must | aim | reached |\n|---|---|---|---|---|---|"


@dataclass(frozen=True)
class Target:
    """Whether more is better follows from the order of the two."""

    must: float
    aim: float
    unit: str = "×"

    def verdict(self, figure: float) -> str:
        sign = 1 if self.aim > self.must else -1
        if sign * figure >= sign * self.aim:
            return "aim"
        return "must" if sign * figure >= sign * self.must else "**neither**"


@dataclass(frozen=True)
class Row:
    what: str
    measured: str
    figure: float | None = None  # None where a peer or a second core is missing
    target: Target | None = None

    def __str__(self) -> str:
        cells = ["", "", "", ""]
        if target := self.target:
            cells[1:] = f"{target.must:g}{target.unit}", f"{target.aim:g}{target.unit}", "not measured"
            if self.figure is not None:
                cells[0], cells[3] = number(self.figure) + target.unit, target.verdict(self.figure)
        return line(self.what, self.measured, *cells)


def line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{number(seconds * 1e6)} µs"
    return f"{number(seconds * 1e3)} ms" if seconds < 1 else f"{number(seconds)} s"


def rate(flops_per_second: float, limit: float) -> str:
    return f"{number(flops_per_second / 1e9)} Gflop/s, {flops_per_second / limit:.0%} of `sgemm`"


def describe_machine() -> str:
    details = Path("/proc/cpuinfo")
    text = details.read_text() if details.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    vectors = "AVX-512, " if "avx512f" in text else "AVX2, " if "avx2" in text else ""
    return (
        f"{name[1] if name else platform.machine()}, {vectors}{len(cores())} cores; {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, SciPy {version('scipy')}."
    )
