"""What an ingest did."""

import logging
from dataclasses import dataclass, field
from datetime import datetime

from pipeline.errors import NotPublishedError, SpeedyDAError
from pipeline.times import format_time

_DETAILED_FAILURES = 3
_log = logging.getLogger(__name__)


@dataclass
class IngestReport:
    """All lists of times are in order."""

    written: list[datetime] = field(default_factory=list)
    present: list[datetime] = field(default_factory=list)  #: in the archive already, and left as they were
    interpolated: list[datetime] = field(default_factory=list)  #: the hours 01 that were written
    unpublished: list[datetime] = field(default_factory=list)  #: too recent to be on any mirror
    failed: dict[datetime, str] = field(default_factory=dict)  #: each address tried, and why it failed
    still_missing: dict[datetime, str] = field(default_factory=dict)  #: likewise; reported by an earlier run
    pruned: list[datetime] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def times(self) -> list[datetime]:
        """The real states that were asked for and are now in the archive."""
        return sorted(self.written + self.present)

    def warn(self, message: str) -> None:
        """Record and log a warning, once."""
        if message not in self.warnings:
            self.warnings.append(message)
            _log.warning("%s", message)

    def require_complete(self, fixed_end: bool = False) -> None:
        """Raise if a cycle failed, or if what was asked for is not published yet.

        Without a `fixed_end`, the newest cycles may be still to come.
        """
        if self.failed:
            times = sorted(self.failed)
            lines = [f"{len(times)} of the cycles could not be fetched; the next run will try again."]
            for time in times[:_DETAILED_FAILURES]:
                lines += [f"{format_time(time)}:", *(f"  {line}" for line in self.failed[time].splitlines())]
            if rest := times[_DETAILED_FAILURES:]:
                listed = ", ".join(map(format_time, rest[:40]))
                lines.append(f"Also failed: {listed}{', ...' * (len(rest) > 40)}")
            raise SpeedyDAError("\n".join([*lines, "`speedy-da doctor` tells which mirrors answer."]))
        if self.unpublished and (fixed_end or not self.times):
            raise NotPublishedError(
                f"{format_time(self.unpublished[0])} is not published yet; an analysis appears about "
                "7 hours after its time, so try again later"
            )

    def __str__(self) -> str:
        outcomes = {
            "written": self.written,
            "already there": self.present,
            "interpolated for hour 01": self.interpolated,
            "not published yet": self.unpublished,
            "failed": sorted(self.failed),
            "still missing": sorted(self.still_missing),
            "pruned": self.pruned,
        }
        lines = [f"{len(times):5} {words}: {_span(times)}" for words, times in outcomes.items() if times]
        return "\n".join(lines) or "    nothing to do"


def _span(times: list[datetime]) -> str:
    return " to ".join(dict.fromkeys(format_time(time) for time in (times[0], times[-1])))
