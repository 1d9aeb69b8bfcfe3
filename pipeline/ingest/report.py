"""What an ingest did."""

import logging
from dataclasses import dataclass, field
from datetime import datetime

_log = logging.getLogger(__name__)


@dataclass
class IngestReport:
    """All lists of times are in order."""

    written: list[datetime] = field(default_factory=list)
    present: list[datetime] = field(default_factory=list)  #: in the archive already, and left as they were
    interpolated: list[datetime] = field(default_factory=list)  #: the hours 01 that were written
    unpublished: list[datetime] = field(default_factory=list)  #: too recent to be on any mirror
    failed: dict[datetime, str] = field(default_factory=dict)  #: each address tried, and why it failed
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
