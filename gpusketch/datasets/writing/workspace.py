"""The locked, hidden folder in which an output is built, and the step that puts it in place."""

import contextlib
import errno
import filecmp
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, Self

from gpusketch.datasets.common import ROLES, is_zarr
from gpusketch.datasets.writing import disk
from gpusketch.operators import storage
from gpusketch.operators.base import Sketch

SIDECAR = ".sketch.json"
_WITH_COMPANIONS = (".npy", ".zarr")


def companion(role: str) -> str:
    """The suffix of the file that holds a carried column beside a bare array."""
    return f".{role}.npy"


class Workspace:
    """Holds the lock on an output. On exit the folder goes, unless `keep` is set."""

    def __init__(self, output: Path, inputs: Iterable[str | os.PathLike[str]], force: bool) -> None:
        self.output, self._force = output, force
        self.folder = output.absolute().with_name(f".{output.name}.partial")
        self.keep = False
        self.was_published = False
        """An earlier run died just after putting its output in place."""
        self._plan, self._earlier = self.folder / "publish.json", self.folder / "earlier"
        self._lock: IO[bytes]
        if not output.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "no such folder", str(output.parent))
        self._inputs, self._roles = list(map(Path, inputs)), list(ROLES)
        self._refuse_overlap()

    def __enter__(self) -> Self:
        self._lock = self._acquire()
        try:
            self.was_published = self._settle()
            if self.was_published and not self.output.exists():  # It has been deleted since.
                self.clear()
            self.expect(self._earlier_roles())
        except BaseException:
            self._lock.close()
            raise
        self.keep = self.journal.exists()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self.keep:
                return
            # A straggling worker, or the next run, may be adding files. That run will tidy up.
            with contextlib.suppress(OSError):
                self.clear()
                (self.folder / "lock").unlink()
                self.folder.rmdir()

    @property
    def journal(self) -> Path:
        return self.folder / "run.json"

    def created_ns(self) -> int:
        """When the first run in this folder began."""
        return (self.folder / "lock").stat().st_mtime_ns

    def attachment(self, suffix: str) -> Path:
        return self.output.with_name(self.output.name + suffix)

    def expect(self, roles: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        """Learn of further carried columns, and of further files that are being read."""
        if self.output.suffix.lower() in _WITH_COMPANIONS:
            self._roles = list(dict.fromkeys([*self._roles, *roles]))
        self._inputs += inputs
        self._refuse_overlap()

    def check_replaceable(self) -> None:
        if not os.path.lexists(self.output):
            return
        if self.output.is_dir() and not is_zarr(self.output) and any(self.output.iterdir()):
            message = "is a folder with other content, which is never replaced"
            raise IsADirectoryError(errno.EISDIR, message, str(self.output))
        self._need_force(self.output)

    def check_leftovers(self, sketch: Sketch | None = None, roles: Collection[str] = ()) -> None:
        """Refuse to lose what stands beside an absent output.

        Companions for ``roles`` may turn out the same as the new ones, which `publish` checks.
        """
        for path in self._leftovers(companion(role) for role in self._roles if role not in roles):
            self._need_force(path)
        for path in self._leftovers([SIDECAR]):
            with contextlib.suppress(ValueError, TypeError, OSError):
                if storage.load(path) == sketch:
                    continue
            self._need_force(path)

    def clear(self) -> None:
        # The journal goes first: it must never describe data that is no longer there.
        self.keep = self.was_published = False
        self.journal.unlink(missing_ok=True)
        self._plan.unlink(missing_ok=True)
        for path in self.folder.iterdir():
            if path.name != "lock":
                disk.remove(path)

    def publish(self, staged: Path, attachments: Mapping[str, Path]) -> None:
        """Move an output and its attachments, all on the disk already, to their real names.

        The earlier sidecar leaves before the output changes, and the new one arrives last, so
        that a sidecar never stands beside another run's output.
        """
        self.check_replaceable()
        for path in self._leftovers(map(companion, self._roles)):
            new = attachments.get(path.name.removeprefix(self.output.name))
            if new is None or not filecmp.cmp(path, new, shallow=False):
                self._need_force(path)
        plan = {
            "staged": str(staged.relative_to(self.folder)),
            "inode": staged.stat().st_ino,
            "attachments": {s: str(p.relative_to(self.folder)) for s, p in attachments.items()},
        }
        self._earlier.mkdir(exist_ok=True)
        disk.write_json(self._plan, plan)
        disk.sync(self.folder)
        was_kept, self.keep = self.keep, True
        try:
            for path in reversed(self._attachments()):
                if os.path.lexists(path):
                    path.replace(self._earlier / path.name)
            self._replace_output(staged)
        finally:
            self.keep = not self._settle() and was_kept

    def _attachments(self) -> list[Path]:
        return list(map(self.attachment, [*map(companion, self._roles), SIDECAR]))

    def _earlier_roles(self) -> list[str]:
        """The kept columns of the output that is to be replaced, which must leave with it."""
        try:
            roles = disk.read_json(self.attachment(SIDECAR))["embed"]["carried"]
            return [role for role in roles if Path(role).name == role]
        except (TypeError, KeyError, OSError):
            return []

    def _leftovers(self, suffixes: Iterable[str]) -> list[Path]:
        if self._force or os.path.lexists(self.output):
            return []
        return list(filter(Path.exists, map(self.attachment, suffixes)))

    def _need_force(self, path: Path) -> None:
        if not self._force:
            message = "already exists; pass --force (force=True in Python) to replace it"
            raise FileExistsError(errno.EEXIST, message, str(path))

    def _replace_output(self, staged: Path) -> None:
        if os.path.lexists(self.output) and (staged.is_dir() or self.output.is_dir()):
            if disk.exchange(staged, self.output):
                return
            self.output.replace(self._earlier / self.output.name)
        staged.replace(self.output)

    def _settle(self) -> bool:
        """Finish a publication whose output has moved, or undo one whose output has not."""
        plan = disk.read_json(self._plan)
        if plan is None:
            return False
        staged = self.folder / plan["staged"]
        has_moved = not os.path.lexists(staged) or staged.lstat().st_ino != plan["inode"]
        if has_moved:
            for suffix, name in plan["attachments"].items():  # The sidecar is the last.
                if (self.folder / name).exists():
                    (self.folder / name).replace(self.attachment(suffix))
        else:
            for path in sorted(
                self._earlier.glob("*"), key=lambda p: (p.name.endswith(SIDECAR), p)
            ):
                path.replace(self.output.with_name(path.name))
            self._plan.unlink()
        disk.sync(self.output.parent)
        return has_moved

    def _acquire(self) -> IO[bytes]:
        path = self.folder / "lock"
        while True:
            try:
                self.folder.mkdir(exist_ok=True)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self.output)) from None
            # A run that is just ending removes the file, which leaves its lock worthless.
            with contextlib.suppress(FileNotFoundError), contextlib.ExitStack() as stack:
                file = stack.enter_context(path.open("ab"))
                if not disk.try_lock(file):
                    message = "another run is writing this output"
                    raise BlockingIOError(errno.EAGAIN, message, str(self.output))
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    stack.pop_all()
                    return file

    def _refuse_overlap(self) -> None:
        paths = self.output, self.folder, *self._attachments()
        targets = [path.resolve() for path in paths]
        existing = list(filter(Path.exists, targets))
        for source in self._inputs:
            real = source.resolve()
            is_nested = any(real.is_relative_to(target) for target in targets) or (
                real.is_dir() and targets[0].is_relative_to(real)
            )
            if is_nested or (source.exists() and any(map(source.samefile, existing))):
                raise ValueError(
                    f"writing {self.output} would overwrite the input {source}, "
                    "or become part of it; choose another output"
                )
