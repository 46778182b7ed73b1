"""Keep compiled kernels on disk, under names that change whenever their machine code would.

Numba's private names are used here only to go faster, and each has a public way round it.
"""

import contextlib
import functools
import hashlib
import pickle
import re
from pathlib import Path
from typing import Any

_BACKENDS = Path(__file__).parents[1]
_IMPORT = re.compile(
    r"^from (\.+|gpusketch\.backends\.?)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)
_DAMAGE = (OSError, EOFError, pickle.UnpicklingError)


@functools.cache
def source_digest(path: Path) -> str:
    """A hash of a module and of all that it imports from the back ends, directly or not."""
    return hashlib.sha256(b"".join(_read(source)[0] for source in sources(path))).hexdigest()


def sources(path: Path) -> list[Path]:
    """An ``__init__.py`` imports every family, so it is left out and must define no constant."""
    found = [path]
    for source in found:
        found += [other for other in _read(source)[1] if other not in found]
    return found


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's text, and the files that it imports. Parsing it would slow every start."""
    text, files = path.read_bytes(), []
    for root, module, names in _IMPORT.findall(text.decode()):
        folder = path.parents[len(root) - 1] if root.startswith(".") else _BACKENDS
        package = folder.joinpath(*module.split("."))
        if module and (file := package.with_suffix(".py")).exists():
            files.append(file)
        else:
            files += [package / f"{name}.py" for name in re.findall(r"\w+", names)]
    return text, [file for file in dict.fromkeys(files) if file.exists()]


def speed_up(dispatcher: Any) -> None:
    """Wrap the cache of a function made with ``cache=True``, if it is where we expect it."""
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _QuickCache(dispatcher._cache)


class _QuickCache:
    """Numba's cache, made quick to start and tolerant of a full disk or a damaged file."""

    def __init__(self, public: Any) -> None:
        self._public = public

    def __getattr__(self, name: str) -> Any:
        return getattr(self._public, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with contextlib.suppress(*_DAMAGE):
            try:
                return self._load_directly(*arguments, **keywords)
            except (ImportError, AttributeError, TypeError):
                return self._public.load_overload(*arguments, **keywords)
        return None

    def _load_directly(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler, and scipy.linalg, which no hit needs."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._public._load_overload(signature, context)

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with contextlib.suppress(*_DAMAGE):
            self._public.save_overload(*arguments, **keywords)
