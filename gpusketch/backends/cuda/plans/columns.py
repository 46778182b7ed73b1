"""What the sparse plans share: where the entries of a column are drawn."""

from typing import NamedTuple

MAX_DRAWN = 16
"""The longest column that a thread draws in its registers."""


class Stored(NamedTuple):
    """Longer columns are drawn into memory."""

    name: str = "stored"
