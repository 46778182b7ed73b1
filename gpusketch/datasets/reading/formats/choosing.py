"""Pick the table in a file that holds several arrays."""

from collections.abc import Mapping

from gpusketch.datasets.common import log
from gpusketch.datasets.reading.table import BadInput, listing


def choose_array(file: str, shapes: Mapping[str, tuple[int, ...]], wanted: str | None) -> str:
    """The array that was asked for, or else the only matrix."""
    if not shapes:
        raise BadInput(f"{file} holds no array")
    if wanted is not None:
        if wanted.strip("/") not in shapes:
            raise BadInput(f"{file} has no dataset {wanted!r}; it has {listing(list(shapes))}")
        return wanted.strip("/")
    candidates = [key for key, shape in shapes.items() if len(shape) >= 2] or list(shapes)
    if len(candidates) > 1:
        raise BadInput(f"{file} holds {listing(candidates)}; choose one with --dataset")
    if len(shapes) > 1:
        log.info("%s: reading %r, its only matrix", file, candidates[0])
    return candidates[0]
