"""Show the library's remarks on standard error."""

import contextlib
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def remarks_shown() -> Iterator[None]:
    import logging

    class Remarks(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            prefix = "warning: " if record.levelno >= logging.WARNING else ""
            # Looked up each time, because a progress bar redirects it while it runs.
            print(prefix + record.getMessage(), file=sys.stderr)

    log, handler = logging.getLogger("gpusketch"), Remarks()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
