"""The little that reading and writing both need."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

log = logging.getLogger("gpusketch")

BATCH_BYTES = 16 << 20
ROLES = ("id", "label", "qid")
"""The columns that may travel beside the features."""
Carried: TypeAlias = Mapping[str, list[Any]]


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in ("zarr.json", ".zarray", ".zgroup"))
