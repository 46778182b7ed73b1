"""A sketch as plain data and as JSON, which docs/format.md defines; `storage` reads them back."""

import dataclasses
import hashlib
import json
import os
import secrets
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends import get_backend
from gpusketch.backends.interface import Backend

FORMAT_VERSION = 1


class Recordable(Protocol):
    """What a record needs of a sketch."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    method: ClassVar[str]

    @property
    def n_features(self) -> int: ...

    def _probe(self, backend: Backend, columns: Array) -> list[Array]: ...


def save(sketch: Recordable, path: str | os.PathLike[str]) -> None:
    """Replace ``path`` in one step, so that a failure leaves an earlier file whole."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with scratch.open("x", encoding="utf-8") as file:
            file.write(to_json(sketch))
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def to_json(sketch: Recordable) -> str:
    return json.dumps({**to_record(sketch), "fingerprint": fingerprint(sketch)}, indent=2) + "\n"


def to_record(sketch: Recordable) -> dict[str, Any]:
    """The sketch as plain data, with every default spelled out."""
    return {"format_version": FORMAT_VERSION, "method": sketch.method, **dataclasses.asdict(sketch)}


def fingerprint(sketch: Recordable) -> str:
    """A hash of the parameters and of exactly generated entries."""
    parameters = json.dumps(to_record(sketch), sort_keys=True, separators=(",", ":"))
    digest = hashlib.sha256(parameters.encode())
    columns = np.arange(16, dtype=np.int64) * (sketch.n_features - 1) // 15
    for entries in sketch._probe(get_backend("reference"), columns):
        digest.update(entries.astype("<f4" if entries.dtype.kind == "f" else "<i8").tobytes())
    return digest.hexdigest()[:32]
