"""Saved and pickled sketches, as docs/format.md defines them."""

import dataclasses
import json
import os
from typing import Any

from gpusketch.operators.base import Sketch
from gpusketch.operators.kinds import kind_named
from gpusketch.operators.records import FORMAT_VERSION
from gpusketch.operators.records import fingerprint as fingerprint
from gpusketch.operators.records import to_json as to_json
from gpusketch.operators.records import to_record as to_record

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


def _unpickle(record: dict[str, Any]) -> Sketch:
    return from_record(record)


_unpickle.__module__ = "gpusketch"  # Stored pickles name it there, so that name must never move.
