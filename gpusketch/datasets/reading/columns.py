"""Decide which columns are features, which are carried along, and which are left out."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from gpusketch.datasets.common import EMBEDDING, BadInput, log
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import listing


class NoColumn(BadInput):
    """A file has no column of the name ``wanted``."""

    def __init__(self, message: str, wanted: str = "") -> None:
        super().__init__(message)
        self.wanted = wanted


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
        texts = [(k, name) for k, name in enumerate(names or ()) if isinstance(name, str)]
        for key in (str, folded):
            matches = [k for k, name in texts if key(name) == key(wanted)]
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
            elif is_garbled("".join(map(str, names))):
                known = "its names are not UTF-8, so give --encoding, such as cp1252"
            else:
                known = f"it has {listing(names[:9])}"
            raise NoColumn(f"{file} has no column {wanted!r}; {known}", wanted)
    if not -width <= int(wanted) < width:
        raise BadInput(f"{file} has no column {wanted}; its columns are 0 to {width - 1}")
    return int(wanted) % width


class Aside(NamedTuple):
    positions: list[int]
    """Those that are not features, sorted."""
    carried: dict[str, int]
    """The position of each role's column."""


def set_aside(
    file: str,
    options: ReadOptions,
    names: Sequence[str] | None,
    width: int,
    index_columns: Collection[int] = (),
    taken: Collection[str] = (),
) -> Aside:
    """``taken`` are the roles that the file's rows have already."""
    found = {wanted: find_column(file, wanted, names, width) for wanted in options.named_columns}
    if names is not None:
        _check_numeric_names(file, found, names)
    carried = {} if options.id_column is None else {"id": found[options.id_column]}
    left_out = {found[wanted] for wanted in options.dropped}
    levels = sorted(set(index_columns) - left_out - set(carried.values()))
    for level, position in enumerate(levels):
        fate = "left out (--keep carries it)"
        if options.id_column is None:
            title = re.sub(r"__index_level_(\d+)__", r"id_\1", names[position] if names else "")
            title = f"id_{level}" if is_index_name(title) else title
            role = role_for(title, carried) if level else "id"
            carried[role], fate = position, f"carried as {role!r}" if level else "carried as the id"
        elif position in found.values():
            continue
        log.info("%s: column %d is a row index, so it is %s, not embedded", file, position, fate)
    for position in dict.fromkeys(found[wanted] for wanted in options.kept):
        title = names[position] if names and str(names[position]).strip() else f"column{position}"
        if carried.get(title) != position:
            carried[role_for(str(title), [*taken, *carried])] = position
    aside = {*found.values(), *levels}
    if len(aside) >= width:
        raise BadInput(f"{file} has no column left to embed")
    return Aside(sorted(aside), carried)


def choose_list(
    file: str, options: ReadOptions, titles: Sequence[str], free: list[int], lists: Collection[int]
) -> int | None:
    """The column of lists to embed, if there is one among the ``free`` columns."""
    candidates = [k for k in free if k in lists]
    if options.column is not None:
        chosen = find_column(file, options.column, titles, len(titles))
        if chosen not in candidates:
            raise BadInput(f"{file}: column {titles[chosen]!r} does not hold lists of numbers")
        return chosen
    if len(candidates) > 1:
        known = listing([titles[k] for k in candidates])
        raise BadInput(f"{file} has the list columns {known}; choose one with --column")
    if candidates and (others := [titles[k] for k in free if k != candidates[0]]):
        message = "%s: reading the lists in %r, not %s, which --id-column or --keep would carry"
        log.info(message, file, titles[candidates[0]], listing(others))
    return candidates[0] if candidates else None


def role_for(name: str, taken: Iterable[str]) -> str:
    """The name of a kept column in the output, where it may become part of a file's name."""
    role = re.sub(r'[\x00-\x1f/\\:*?"<>|\udc80-\udcff]', "_", name).strip(". ")[:100] or "_"
    used = {EMBEDDING, *map(folded, taken)}
    while folded(role) in used or re.fullmatch(r"y\d+", role):  # CSV calls the results y0, y1, ...
        role += "_"
    return role


def typed(cell: str) -> str | int | float | None:
    """Kept text as a number, if that number prints as the same text; so 007 stays as it is."""
    for kind in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            if str(number := kind(cell)) == cell and math.isfinite(number):
                return number
    return cell or None


def _check_numeric_names(file: str, found: dict[str | int, int], names: Sequence[str]) -> None:
    """pandas names columns 0, 1, 2, ..., and an index in front of them shifts their positions."""
    width = len(names)
    for wanted, named in found.items():
        if not (isinstance(wanted, str) and wanted.isdecimal() and named != int(wanted) < width):
            continue
        position, other = int(wanted), str(names[int(wanted)])
        if position in found.values():
            continue
        choices = f"give {named - width} for the first or {position - width} for the second"
        both = f"{wanted} is both the name of column {named} and the position of {other!r}"
        if not other.isdecimal():
            raise BadInput(f"{file}: the column is ambiguous, as {both}; {choices}")
        log.warning("%s: %s, and is taken as the name; %s", file, both, choices)
