"""Numbers and columns as plain text."""

import math
from collections.abc import Sequence


def figure(value: float) -> str:
    """Three significant digits, without an exponent; a dash where there is no value."""
    if math.isnan(value):
        return "-"
    return f"{value:.{min(9, max(0, 2 - math.floor(math.log10(abs(value) or 1))))}f}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns padded to equal width: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
