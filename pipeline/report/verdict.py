"""Who won, by how much and at what cost: the sentences and the ranking tables."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from pipeline.labels import YARDSTICKS
from pipeline.plain_tables import figure
from pipeline.report.bootstrap import Ratio
from pipeline.report.comparison import Comparison
from pipeline.report.entries import Entry
from pipeline.report.tables import Cell, Table, number

__all__ = ["ranking_table", "ranking_text"]

INTERVAL = "95 % interval"


@dataclass(frozen=True)
class Contender:
    """A method over all the cases, or a single entry."""

    name: str
    entries: Sequence[Entry]
    over_best: Ratio

    @property
    def seconds(self) -> float:
        return sum(entry.seconds for entry in self.entries) / len(self.entries)


def contenders(comparison: Comparison) -> list[Contender]:
    """Best first: the methods if they can be compared, else the entries."""
    if methods := comparison.methods:
        return [Contender(m.name, m.best, comparison.between_methods(m, methods[0])) for m in methods]
    ranked = comparison.ranked
    return [Contender(entry.label, [entry], comparison.between(entry, ranked[0])) for entry in ranked]


def percent(share: float) -> str:
    return f"{100 * share:z.{1 if abs(share) < 0.1 or 0.9 < share < 1 else 0}f}"


def duration(seconds: float) -> str:
    unit, size = ("ms", 1e-3) if seconds < 0.1 else ("s", 1) if seconds < 300 else ("min", 60)
    return f"{seconds / size:.{0 if seconds / size >= 10 else 1 if seconds / size >= 1 else 2}f} {unit}"


def _difference(ratio: Ratio, other: str) -> str:
    """Such as "12 % less error than lenkf (95 % interval 9.1 to 15 %)"."""
    less = ratio.value <= 1
    if ratio.value >= 3:
        bounds = f"{figure(ratio.low)} to {figure(ratio.high)}"
        words = f"{figure(ratio.value)} times the error of {other}"
    else:
        low, high = (1 - ratio.high, 1 - ratio.low) if less else (ratio.low - 1, ratio.high - 1)
        bounds = f"{percent(low)} to {percent(high)} %"
        words = f"{percent(abs(ratio.value - 1))} % {'less' if less else 'more'} error than {other}"
    return words if math.isnan(ratio.low) else f"{words} ({INTERVAL} {bounds})"


def verdict(comparison: Comparison) -> tuple[str, list[str]]:
    """A headline, and the sentences under it."""
    trouble = _trouble(comparison)
    if not comparison.ranked:
        only = comparison.entries[0]
        if len(comparison.entries) == 1:
            state = {
                "running": "is not finished",
                "waiting": "has not begun",
                "unscored": "has no scores",
            }.get(only.status, only.status)
            return f"The run {state}", [only.message[:1].upper() + only.message[1:]] * bool(only.message)
        return "No run can be ranked", trouble
    best, *others = contenders(comparison)
    ratios = {
        name: ratio for key, name in YARDSTICKS.items() if (ratio := comparison.against(best.entries, key))
    }
    sentences = []
    if others:
        second, lead = others[0], others[0].over_best.inverse
        headline = _headline(best.name, second.name, lead)
        times = f"A cycle takes {duration(best.seconds)}, against {duration(second.seconds)}"
        sentences += [f"{best.name} has {_difference(lead, second.name)}.", f"{times}."]
    else:
        name = best.entries[0].method if len(comparison.entries) == 1 else best.name
        headline = _against_yardsticks(name, ratios)
    if ratios:
        subject = "It has" if others else "The analysis has"
        ratios = {name: Ratio(r.value) if others and r.is_clear else r for name, r in ratios.items()}
        sentences.append(f"{subject} {', and '.join(_difference(r, name) for name, r in ratios.items())}.")
    if others and any(ratio.value > 1 for ratio in ratios.values()):
        headline += f", but loses to {next(name for name, ratio in ratios.items() if ratio.value > 1)}"
    if not others:
        sentences.append(f"A cycle takes {duration(best.seconds)}.")
    if comparison.methods and len(comparison.ranked) > len(comparison.methods):
        cases = f", averaged over {len(best.entries)} set-ups" * (len(best.entries) > 1)
        sentences.append(f"Each method is taken at its best settings{cases}.")
    if math.isnan(best.over_best.low):
        sentences.append("Too few cycles are scored to tell a difference from noise.")
    if not comparison.methods and len({entry.truths for entry in comparison.ranked}) > 1:
        sentences.append("The runs met different truths (by model, seed or source), which may favour one.")
    elif not comparison.same_times:
        sentences.append("The runs were scored on different times, so the weather itself may favour one.")
    return headline, sentences + trouble


def data_lines(comparison: Comparison) -> list[str]:
    """Where the truth came from, and which cycles are scored."""
    headings = [entry.run.heading for entry in comparison.ranked]
    sources, spans = (list(dict.fromkeys(heading[line] for heading in headings)) for line in (1, 2))
    return sources + (spans if len(spans) == 1 else [])


def _headline(best: str, second: str, lead: Ratio) -> str:
    if lead.is_clear:
        return f"{best} wins by {percent(1 - lead.value)} %"
    if math.isnan(lead.low) and lead.value < 1:
        return f"{best} leads by {percent(1 - lead.value)} %"
    return f"No clear winner: {best} ties with {second}"


def _against_yardsticks(name: str, ratios: dict[str, Ratio]) -> str:
    if not ratios:
        return f"{name} ran to the end"
    yardstick, ratio = max(ratios.items(), key=lambda item: item[1].value)
    if not (ratio.is_clear or math.isnan(ratio.low)):
        return f"{name} ties with {yardstick}"
    if ratio.value > 1:
        return f"{name} loses to {yardstick}"
    return f"{name} beats {yardstick} by {percent(1 - ratio.value)} %"


def _trouble(comparison: Comparison) -> list[str]:
    words = {"running": "did not finish", "waiting": "did not finish", "unscored": "had no scores"}
    counts = Counter(words.get(entry.status, entry.status) for entry in comparison.unfinished)
    parts = " and ".join(f"{count} {status}" for status, count in counts.items())
    return [f"Of {len(comparison.entries)} configurations, {parts}."] if counts else []


def ratio_cell(ratio: Ratio | None) -> Cell:
    return number(ratio.value, "bad" if ratio.value > 1 else "", 3) if ratio else number(None)


def _percent_cells(value: float, low: float, high: float) -> list[Cell]:
    bounds = Cell(f"{percent(low)} to {percent(high)}", (100 * low, 100 * high))
    return [Cell(percent(value), 100 * value), number(None) if math.isnan(low) else bounds]


def _judgement(ratio: Ratio, words: str) -> Cell:
    if ratio.is_clear:
        return Cell(words)
    return Cell("too few cycles" if math.isnan(ratio.low) else "within noise", mark="muted")


def ranking_table(comparison: Comparison, links: dict[Entry, str] | None = None) -> Table:
    """Every entry, least error first."""
    ranked, links = comparison.ranked, links or {}
    single = bool(ranked) and len(comparison.fields) == 1
    rows: list[list[Cell | str]] = []
    for rank, entry in enumerate(ranked, 1):
        ratio = comparison.between(entry, ranked[0])
        excess = ratio.value - 1, ratio.low - 1, ratio.high - 1
        rows.append(
            [
                Cell(str(rank), rank),
                Cell(entry.label, mark="best" if rank == 1 else "", link=links.get(entry, "")),
                *([number(comparison.mean(entry)[comparison.fields[0]])] if single else []),
                *(_percent_cells(*excess) if rank > 1 else [Cell("0", 0.0), number(None)]),
                _judgement(ratio, "clearly behind") if rank > 1 else Cell("best", mark="good"),
                *(ratio_cell(comparison.against([entry], yardstick)) for yardstick in YARDSTICKS),
                number(1e3 * entry.seconds),
            ]
        )
    for entry in comparison.unfinished:
        name, status = Cell(entry.label, link=links.get(entry, "")), Cell(entry.status, mark="bad")
        rows.append([number(None), name, *[number(None)] * (2 + single), status, *[number(None)] * 3])
    columns = ["Rank", "Run", *["RMSE"] * single, "More error (%)", INTERVAL, "Outcome"]
    caption = (
        "More error: over the best run. The columns marked vs give the analysis error over that of the "
        "yardstick, so that below 1 beats it."
    )
    return Table(
        "ranking", "Every run", [*columns, "vs interpolation", "vs free run", "Cycle (ms)"], rows, caption
    )


def methods_table(comparison: Comparison) -> Table:
    """Every pair of methods."""
    rows = []
    for better, worse in combinations(comparison.methods, 2):
        ratio = comparison.between_methods(better, worse)
        cost = number(better.seconds / worse.seconds if worse.seconds else None, digits=2)
        gain = _percent_cells(1 - ratio.value, 1 - ratio.high, 1 - ratio.low)
        rows.append([Cell(better.name), Cell(worse.name), *gain, _judgement(ratio, "real"), cost])
    columns = ["Method", "Against", "Less error (%)", INTERVAL, "Difference", "Time ratio"]
    return Table("methods", "Method against method", columns, rows)


def ranking_text(comparison: Comparison) -> str:
    """The ranking and the verdict, for a terminal."""
    headline, sentences = verdict(comparison)
    tables = [ranking_table(comparison), *([methods_table(comparison)] if comparison.methods else [])]
    parts = [*(table.to_text() for table in tables), "\n".join([f"{headline}.", *sentences])]
    return "\n\n".join(["\n".join(data_lines(comparison)), *parts]).lstrip("\n")
