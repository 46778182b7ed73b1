"""Objects at fsspec URLs, read by ranges and with retries."""

import io
import os
import re
from typing import IO, Any
from urllib.parse import unquote, urlsplit

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.locations import Location, digest_of
from gpusketch.datasets.reading.retries import retried

_SMALLEST_RANGE, _LARGEST_RANGE = 64 << 10, 8 << 20
# What S3, Google Cloud Storage, Azure, the Hugging Face Hub, HTTP and others call a version.
_VERSIONS = ("ETag", "generation", "etag", "blob_id", "Last-Modified", "mtime", "created")


class Remote(Location):
    def __init__(self, url: str, info: dict[str, Any] | None = None) -> None:
        self.url = self.name = url
        self.is_http = url.lower().startswith(("http://", "https://"))
        if self.is_http:  # Passwords and signatures stay out of messages and journals.
            self.name = re.sub(r"(?<=://)[^/@]*@|[?#].*", "", url)
        self.basename = self.name.rstrip("/").rpartition("/")[2]
        if self.is_http:
            self.basename = unquote(urlsplit(url).path.rpartition("/")[2])
        self._info = info or self._look_up()
        self.is_folder = self._info["type"] == "directory"
        if self.is_http and self._info.get("mimetype") == "text/html":
            raise BadInput(f"{self.name} is a web page; give the URLs of the files themselves")
        if not self.is_folder and (self._info["size"] is None or "partial" in self._info):
            raise self.refusal_of_ranges()
        self.size = int(self._info.get("size") or 0)
        self.has_version = self.is_folder or _state(self._info)[1] is not None

    @classmethod
    def matching(cls, pattern: str) -> list[Location]:
        """The objects that a URL names. No shell can expand its wildcards."""
        if pattern.lower().startswith("http") or "*" not in pattern:
            return [cls(pattern)]
        system, key = _system_of(pattern)
        system.invalidate_cache()
        found = retried(pattern, lambda: system.glob(key, detail=True))
        return [cls(system.unstrip_protocol(name), info) for name, info in found.items()]

    def open(self) -> IO[bytes]:
        return io.BufferedReader(_Ranges(self))

    def files(self, under: str = "") -> dict[str, Location]:
        root = f"{self.url.rstrip('/')}/{under}".rstrip("/")
        return {key: Remote(f"{root}/{key}", info) for key, info in self._listing(root).items()}

    def folder(self, under: str) -> Location:
        return Remote(f"{self.url.rstrip('/')}/{under}")

    def sibling(self, basename: str) -> Location | None:
        if self.is_http and "?" in self.url:
            return None  # A signature holds for one object.
        try:
            return Remote(f"{self.url.rpartition('/')[0]}/{basename}")
        except (FileNotFoundError, PermissionError):  # S3 hides absence behind a refusal.
            return None

    def stamp(self) -> list[str]:
        if self.is_folder:
            states = sorted((key, _state(info)) for key, info in self._listing(self.url).items())
            return [self.name, digest_of(states)]
        return [self.name, digest_of([_state(self._look_up())])]

    def refuse_change(self) -> None:
        if _state(self._look_up()) != _state(self._info):
            raise BadInput(f"{self.name} changed while it was being read; run again")

    def refusal_of_ranges(self) -> BadInput:
        return BadInput(f"the server of {self.name} does not send ranges of it; download it first")

    def _look_up(self) -> dict[str, Any]:
        system, key = _system_of(self.url)
        system.invalidate_cache()
        info: dict[str, Any] = retried(self.name, lambda: system.info(key))
        return {
            k: info[k] for k in ("type", "size", "mimetype", "partial", *_VERSIONS) if k in info
        }

    def _listing(self, url: str) -> dict[str, dict[str, Any]]:
        system, key = _system_of(url)
        system.invalidate_cache()
        found = retried(self.name, lambda: system.find(key, detail=True))
        return {
            name[len(key.rstrip("/")) + 1 :]: info
            for name, info in found.items()
            if info["type"] == "file" and not name.endswith("/")
        }


def _system_of(url: str) -> tuple[Any, str]:
    # A signature holds only if the URL is sent exactly as it was signed.
    options = {"encoded": True} if url.startswith("http") and "%" in url else {}
    system, key = require("fsspec").core.url_to_fs(url, **options)
    return system, key


def _state(info: dict[str, Any]) -> tuple[Any, str | None]:
    return info["size"], next((str(info[key]) for key in _VERSIONS if info.get(key)), None)


class _Ranges(io.RawIOBase):
    """Asks for ever longer ranges while reads follow each other, and short ones after a jump."""

    def __init__(self, remote: Remote) -> None:
        self._remote, self._position = remote, 0
        self._file: Any = None
        self._start, self._data = 0, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._remote.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        out = memoryview(buffer).cast("B")
        if self._position >= self._remote.size:
            return 0
        if not 0 <= self._position - self._start < len(self._data):
            follows = self._position == self._start + len(self._data)
            wanted = max(len(out), _SMALLEST_RANGE, 2 * len(self._data) * follows)
            count = min(wanted, _LARGEST_RANGE, self._remote.size - self._position)
            self._data = retried(self._remote.name, lambda: self._fetch(count))
            self._start = self._position
        part = memoryview(self._data)[self._position - self._start :][: len(out)]
        out[: len(part)] = part
        self._position += len(part)
        return len(part)

    def _fetch(self, count: int) -> bytes:
        try:
            if self._file is None:
                system, key = _system_of(self._remote.url)
                self._file = system.open(key, "rb", cache_type="none")
            self._file.seek(self._position)
            data: bytes = self._file.read(count)
            if len(data) != count:
                raise ConnectionError(f"{len(data):,} of {count:,} bytes arrived")
        except Exception as error:
            self._file = None
            self._remote.refuse_change()
            if isinstance(error, ValueError) and "range" in str(error):
                raise self._remote.refusal_of_ranges() from None
            raise
        return data
