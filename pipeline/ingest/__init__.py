"""Real analyses, from files or from NCEP's mirrors, into the archive of model states."""

from pipeline.ingest.archive import Archive
from pipeline.ingest.download import ingest_fnl
from pipeline.ingest.local import ingest_files
from pipeline.ingest.mirrors import DEFAULT_MIRRORS, Mirror
from pipeline.ingest.probe import probe_mirrors
from pipeline.ingest.reading import read_states
from pipeline.ingest.report import IngestReport
from pipeline.ingest.sample import sample_state
from pipeline.ingest.soundings import SoundingReport, ingest_soundings
from pipeline.ingest.states import change_resolution

__all__ = [
    "DEFAULT_MIRRORS",
    "Archive",
    "IngestReport",
    "Mirror",
    "SoundingReport",
    "change_resolution",
    "ingest_files",
    "ingest_fnl",
    "ingest_soundings",
    "probe_mirrors",
    "read_states",
    "sample_state",
]
