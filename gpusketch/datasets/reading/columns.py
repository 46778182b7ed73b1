"""Decide which columns are features, which one names the rows, and which are left out."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from gpusketch.datasets.common import log
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import BadInput, listing


def folded(name: str) -> str:
    """A column name without the differences that editors and systems introduce."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def is_garbled(text: str) -> bool:
    """Whether the text holds bytes that its encoding does not define."""
    return re.search("[\udc80-\udcff]", text) is not None


def is_index_name(name: str) -> bool:
    """Whether this is what pandas or R writes above a row index that has no name."""
    return re.fullmatch(r"|unnamed: ?\d+(\.\d+)?|__index_level_\d+__", folded(name)) is not None


def find_column(file: str, wanted: str | int, names: Sequence[str] | None, width: int) -> int:
    """The position of a column; a string is a name if there is such a name, else a position."""
    if isinstance(wanted, str):
        for key in (str, folded):
            matches = [k for k, name in enumerate(names or ()) if key(name) == key(wanted)]
            if len(matches) > 1:
                raise BadInput(
                    f"{file} has {len(matches)} columns called {wanted!r}; "
                    f"give one of the positions {listing(matches)}"
                )
            if matches:
                return matches[0]
        if not re.fullmatch(r"-?[0-9]+", wanted):
            if names is None:
                known = "its columns have no names, so give a position (0 is the first)"
            elif is_garbled("".join(names)):
                known = "its names are not UTF-8, so give --encoding, such as cp1252"
            else:
                known = f"it has {listing(names)}"
            raise BadInput(f"{file} has no column {wanted!r}; {known}")
    if not -width <= int(wanted) < width:
        raise BadInput(f"{file} has no column {wanted}; its columns are 0 to {width - 1}")
    return int(wanted) % width


def set_aside(
    file: str,
    options: ReadOptions,
    names: Sequence[str] | None,
    width: int,
    index_columns: Collection[int] = (),
) -> tuple[list[int], int | None]:
    """The sorted positions that are not features, and the one among them that holds the ids."""
    aside = {find_column(file, wanted, names, width) for wanted in options.dropped}
    ids = None
    if options.id_column is not None:
        ids = find_column(file, options.id_column, names, width)
        aside.add(ids)
    for position in sorted(set(index_columns) - aside):
        aside.add(position)
        ids = position if ids is None else ids
        fate = "carried as the id" if ids == position else "left out"
        log.info("%s: column %d is a row index, so it is %s, not embedded", file, position, fate)
    if len(aside) >= width:
        raise BadInput(f"{file} has no column left to embed")
    return sorted(aside), ids
