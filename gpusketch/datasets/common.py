"""The little that reading and writing both need."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

log = logging.getLogger("gpusketch")

BATCH_BYTES = 16 << 20
ROLES = ("id", "label", "qid")
"""The carried columns that have names of ours; those that a user keeps have their own."""
EMBEDDING = "embedding"
ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")
Carried: TypeAlias = Mapping[str, list[Any]]


class BadInput(ValueError):
    """A fault in an input, with a message that names the file."""


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ZARR_MARKERS)
