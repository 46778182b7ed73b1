"""The record of an unfinished run: what it computes, and which batches are on the disk."""

import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

from gpusketch.datasets.common import log
from gpusketch.datasets.embedding.batching import BatchShape
from gpusketch.datasets.writing import disk
from gpusketch.datasets.writing.stores import Store
from gpusketch.datasets.writing.workspace import Workspace

LINKS = "files that the input links to"
_VERSION = 1
_CHECKPOINT_SECONDS = 0.25


class Journal:
    """``identity`` holds, under names fit for a message, all that the values depend on."""

    def __init__(self, workspace: Workspace, identity: dict[str, Any], batch: BatchShape) -> None:
        self._workspace, self._identity, self.batch = workspace, identity, batch
        # A fresh name, so that a straggling worker of an abandoned run cannot write into this one.
        self.folder = workspace.folder / os.urandom(8).hex()
        self.done: set[int] = set()
        self._unsaved: list[int] = []
        self._can_resume = identity["input"] is not None

    @classmethod
    def resumed(
        cls,
        workspace: Workspace,
        identity: dict[str, Any],
        force: bool,
        store_of: Callable[[Self], Store],
    ) -> Self | None:
        """The earlier run if this one can continue it; None if there is nothing to lose."""
        record = disk.read_json(workspace.journal)
        if record is None:
            return None
        changed = ["format of the journal"]
        if isinstance(record, dict) and record.get("format_version") == _VERSION:
            recorded = _with_links(record["identity"], identity[LINKS], workspace)
            changed = [key for key in identity if identity[key] != recorded.get(key)]
        if not changed:
            journal = cls(workspace, identity, BatchShape(*record["batch"]))
            journal.folder = workspace.folder / record["folder"]
            journal.done = {k for first, stop in record["done"] for k in range(first, stop)}
            store = store_of(journal)
            if not journal.folder.is_dir() or not (workspace.was_published or store.path.exists()):
                return None
            if workspace.was_published or store.is_as_created():
                return journal
            changed = ["way in which gpusketch reads this input"]
        if workspace.was_published:
            return None
        reason = f"the {' and the '.join(changed)} changed since the unfinished run"
        if not force:
            raise ValueError(
                f"cannot resume {workspace.output}: {reason}; pass --force to start again"
            )
        log.warning("not resuming %s: %s", workspace.output, reason)
        return None

    @contextlib.contextmanager
    def recording(self, store: Store) -> Iterator[None]:
        """While this lasts, a thread saves what `add` reports, so syncing stalls nothing."""
        self._store, self._due = store, time.monotonic() + _CHECKPOINT_SECONDS
        self._saving: Future[None] | None = None
        try:
            with ThreadPoolExecutor(1, "gpusketch-journal") as self._thread:
                yield
            if self._saving is not None:
                self._saving.result()
        except BaseException:
            # After a failed sync, a second one may report success for data that was dropped.
            if self._saving is None or self._saving.exception() is None:
                with contextlib.suppress(OSError):  # A full disk has no room for this either.
                    self._save(self._unsaved)
            raise
        self._save(self._unsaved)

    def add(self, batch: int) -> None:
        self._unsaved.append(batch)
        if time.monotonic() < self._due or (self._saving and not self._saving.done()):
            return
        if self._saving is not None:
            self._saving.result()
        batches, self._unsaved = self._unsaved, []
        self._saving = self._thread.submit(self._save, batches)
        self._due = time.monotonic() + _CHECKPOINT_SECONDS

    def _save(self, batches: list[int]) -> None:
        self._store.sync(batches)
        self.done.update(batches)
        if self.done and self._can_resume:
            record = {
                "format_version": _VERSION,
                "identity": self._identity,
                "folder": self.folder.name,
                "batch": self.batch,
                "done": [[run[0], run[-1] + 1] for run in runs_of(sorted(self.done))],
            }
            disk.write_json(self._workspace.journal, record)
            self._workspace.keep = True


def _with_links(recorded: dict[str, Any], links: Any, workspace: Workspace) -> dict[str, Any]:
    """The first release did not list linked files, but they are unchanged if older than its run."""
    if LINKS in recorded:
        return recorded
    started = workspace.created_ns()
    is_older = all(
        os.path.exists(path) and os.stat(path).st_ctime_ns < started for path, _ in links
    )
    return {**recorded, LINKS: links if is_older else None}


def runs_of(numbers: list[int]) -> list[list[int]]:
    """Sorted numbers, split wherever one is skipped."""
    groups = itertools.groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0])
    return [[number for _, number in group] for _, group in groups]
