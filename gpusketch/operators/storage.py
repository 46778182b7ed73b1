"""Saved sketches, as docs/format.md defines them."""

import dataclasses
import hashlib
import json
import os
import secrets
from pathlib import Path
from typing import Any

import numpy as np

from gpusketch.backends import get_backend
from gpusketch.operators.base import Sketch
from gpusketch.operators.kinds import kind_named

FORMAT_VERSION = 1
_LARGEST_FILE_BYTES = 1 << 20


def load(path: str | os.PathLike[str]) -> Sketch:
    """Read a sketch that `Sketch.save` or `embed` wrote, and check its fingerprint."""
    with open(path, "rb") as file:
        content = file.read(_LARGEST_FILE_BYTES)
    try:
        record = json.loads(content)
    except (ValueError, RecursionError):
        raise ValueError(f"{path} is not a saved sketch: it is not valid JSON") from None
    try:
        sketch = from_record(record)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a usable sketch: {error}") from None
    if record.get("fingerprint") != fingerprint(sketch):
        raise ValueError(
            f"{path} has the fingerprint {record.get('fingerprint')}, but its parameters give "
            f"{fingerprint(sketch)}: the file was edited or damaged"
        )
    return sketch


def save(sketch: Sketch, path: str | os.PathLike[str]) -> None:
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


def to_json(sketch: Sketch) -> str:
    return json.dumps({**to_record(sketch), "fingerprint": fingerprint(sketch)}, indent=2) + "\n"


def to_record(sketch: Sketch) -> dict[str, Any]:
    """The sketch as plain data, with every default spelled out."""
    return {"format_version": FORMAT_VERSION, "method": sketch.method, **dataclasses.asdict(sketch)}


def from_record(record: Any) -> Sketch:
    """The inverse of `to_record`; other keys are ignored."""
    if not isinstance(record, dict) or "format_version" not in record:
        raise ValueError("it has no format_version")
    if record["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"it has format version {record['format_version']!r}, and this release reads "
            f"version {FORMAT_VERSION}; upgrade gpusketch"
        )
    kind = kind_named(record.get("method"))
    names = [field.name for field in dataclasses.fields(kind)]
    if missing := [name for name in names if record.get(name) is None]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return kind(**{name: record[name] for name in names})


def fingerprint(sketch: Sketch) -> str:
    """A hash of the parameters and of exactly generated entries."""
    parameters = json.dumps(to_record(sketch), sort_keys=True, separators=(",", ":"))
    digest = hashlib.sha256(parameters.encode())
    columns = np.arange(16, dtype=np.int64) * (sketch.n_features - 1) // 15
    for entries in sketch._probe(get_backend("reference"), columns):
        digest.update(entries.astype("<f4" if entries.dtype.kind == "f" else "<i8").tobytes())
    return digest.hexdigest()[:32]
