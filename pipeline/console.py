"""Progress and logs, on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Told how many steps are done, and of how many.
Progress = Callable[[int, int], None]

LOG_STEPS = 10  # progress lines of a run when there is no terminal for a bar


class _ToStandardError(logging.Handler):
    """Looks the stream up for every record, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def set_up_logging(quiet: bool) -> None:
    logger = logging.getLogger("pipeline")
    logger.handlers[:] = [_ToStandardError()]
    logger.setLevel(logging.WARNING if quiet else logging.INFO)


@contextmanager
def progress_bar(title: str, quiet: bool) -> Iterator[Progress]:
    """Yield a function of (done, total)."""

    logged = 0

    def log_line(done: int, total: int) -> None:
        nonlocal logged
        if not quiet and done and (step := LOG_STEPS * done // total) != logged:
            logged = step
            print(f"{title}: {done} of {total}", file=sys.stderr)

    if quiet or not sys.stderr.isatty():
        yield log_line
        return
    from rich import progress
    from rich.console import Console

    columns = *progress.Progress.get_default_columns(), progress.MofNCompleteColumn()
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
