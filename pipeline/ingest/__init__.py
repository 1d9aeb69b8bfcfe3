"""Real analyses, from files or from NCEP's mirrors, into the archive of model states."""

from pipeline.ingest.archive import Archive
from pipeline.ingest.local import ingest_files, read_states
from pipeline.ingest.report import IngestReport
from pipeline.ingest.sample import sample_state
from pipeline.ingest.states import change_resolution

__all__ = ["Archive", "IngestReport", "change_resolution", "ingest_files", "read_states", "sample_state"]
