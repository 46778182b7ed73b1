"""Pick the table in a file that holds several arrays."""

from collections.abc import Mapping

from gpusketch.datasets.common import BadInput, log
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import listing


def choose_array(file: str, shapes: Mapping[str, tuple[int, ...]], options: ReadOptions) -> str:
    """The array that was asked for, or else the only matrix."""
    wanted = options.dataset
    if not shapes:
        raise BadInput(f"{file} holds no array")
    if wanted is not None:
        if wanted.strip("/") not in shapes:
            raise BadInput(f"{file} has no dataset {wanted!r}; it has {listing(list(shapes))}")
        return wanted.strip("/")
    candidates = [
        key for key, shape in shapes.items() if len(shape) >= 2 and key not in options.carried
    ] or list(shapes)
    if len(candidates) > 1:
        raise BadInput(f"{file} holds {listing(candidates)}; choose one with --dataset")
    if others := [key for key in shapes if key not in (candidates[0], *options.carried)]:
        message = "%s: reading %r, its only matrix; --id-column or --keep can carry one of %s"
        log.info(message, file, candidates[0], listing(others))
    return candidates[0]
