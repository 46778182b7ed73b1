"""svmlight and LIBSVM. scikit-learn parses; what it rejects is read again, to find the cause."""

import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpusketch._extras import require
from gpusketch.datasets.common import BadInput, Carried, log
from gpusketch.datasets.reading.locations import Location
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.table import Table, place
from gpusketch.datasets.reading.text.file import Line, TextFile
from gpusketch.datasets.reading.text.table import Section, TextTable
from gpusketch.operators.base import MAX_FEATURES

OPTIONS = ("encoding", "index_base", "n_features")


class SvmlightTable(TextTable):
    """Its width and index base are unknown until `settle` has seen all the files."""

    def __init__(self, location: Location, options: ReadOptions) -> None:
        super().__init__(TextFile(location, options.encoding))
        self.base, self.roles = 0, ("label",)
        # Each is (index, row, line). Indices rise along a line, so its ends are enough.
        self.lowest, self.highest = (MAX_FEATURES, 0, 0), (0, 0, 0)
        nonzeros = 0
        for section, data in self._scan():
            for row, (line, text) in enumerate(self._records_of(section, data), section.row):
                _, qid, pairs = _fields(text)
                if row == 0 and qid is not None:
                    self.roles = ("label", "qid")
                if pairs:
                    nonzeros += pairs.count(":")
                    first, last = pairs.split(None, 1)[0], pairs.rsplit(None, 1)[-1]
                    if (index := self._pair(row, line, first)[0]) < self.lowest[0]:
                        self.lowest = index, row, line
                    if (index := self._pair(row, line, last)[0]) > self.highest[0]:
                        self.highest = index, row, line
        self.nonzeros = nonzeros

    def _count_plain(self, data: bytes) -> int | None:
        return None if b"#" in data else super()._count_plain(data)

    def _parse(self, section: Section, data: bytes) -> tuple[Any, Carried]:
        from scipy.sparse import csr_array

        lines = []
        carried: dict[str, list[Any]] = {role: [] for role in self.roles}
        for row, (line, text) in enumerate(self._records_of(section, data), section.row):
            label, qid, pairs = _fields(text)
            if (qid is not None) != ("qid" in self.roles):
                raise BadInput(f"{self.name}, line {line}: only some rows have a qid")
            carried["label"].append(self._label(row, line, label))
            if qid is not None:
                carried["qid"].append(self._label(row, line, qid))
            lines.append((line, pairs))
        values, indices, indptr = _parse_quickly(lines) or self._parse_carefully(section.row, lines)
        matrix = csr_array((values, indices - self.base, indptr), (len(lines), self.n_columns))
        matrix.check_format()
        return matrix, carried

    def place(self, row: int, column: int) -> str:
        return self.place_of(column + self.base, row, self._line_of(row))

    def place_of(self, index: int, row: int, line: int) -> str:
        return f"{place(self.name, row, max(0, index - self.base), line=line)} (index {index})"

    def _records(self, lines: Iterator[Line]) -> Iterator[Line]:
        return (line for line in lines if not line[1].lstrip().startswith("#"))

    def _label(self, row: int, line: int, text: str) -> int | float | str:
        """A number, or the text of none or several labels."""
        for kind in (int, float):
            try:
                if math.isfinite(number := kind(text)):
                    return number
            except ValueError:
                pass
        if text.replace(",", "").replace("-", "").isdecimal() or not text:
            return text
        raise BadInput(f"{self.name}, row {row} (line {line}): {text[:40]!r} is not a label")

    def _pair(self, row: int, line: int, text: str) -> tuple[int, float]:
        index, _, value = text.partition(":")
        if not index.isdecimal():
            raise BadInput(
                f"{self.name}, row {row} (line {line}): {text[:40]!r} is not index:value"
            )
        try:
            return int(index), float(value)
        except ValueError:
            raise BadInput(
                f"{self.name}, row {row} (line {line}), column of index {index}: "
                f"{text[:40]!r} is truncated or has no number as its value"
            ) from None

    def _parse_carefully(self, start: int, lines: list[Line]) -> tuple[Any, ...]:
        """Also takes indices from 2**31 on, which scikit-learn does not."""
        data, indices, indptr = [], [], [0]
        for row, (line, pairs) in enumerate(lines, start):
            previous = -1
            for text in pairs.split():
                index, value = self._pair(row, line, text)
                if index <= previous:
                    raise BadInput(
                        f"{self.place_of(index, row, line)} follows index {previous}; "
                        "the indices of a row must increase"
                    )
                data.append(value)
                indices.append(previous := index)
            indptr.append(len(data))
        return np.array(data, float), np.array(indices, np.int64), np.array(indptr)


def open_table(location: Location, options: ReadOptions) -> Table:
    return SvmlightTable(location, options)


def settle(tables: Sequence[Table], options: ReadOptions, width: int | None) -> ReadOptions:
    """Give all the svmlight files one index base and width; returns the options that say so."""
    ours = [table for table in tables if isinstance(table, SvmlightTable)]
    low, high = min(ours, key=lambda t: t.lowest), max(ours, key=lambda t: t.highest)
    base, n_features = options.index_base, options.n_features
    if n_features is None and width is not None and not options.transpose:
        n_features = width + len(options.not_carrying(("label", "qid")).named_columns)
    if base is None:
        base = min(1, low.lowest[0])
        if base == 1 and width is not None and high.highest[0] < (n_features or 0):
            raise BadInput(
                f"the indices of {high.name} may count from 0 or from 1, and the sketch does not "
                "record which; pass --index-base"
            )
    n_features = n_features or high.highest[0] + 1 - base
    if n_features == 0:
        raise BadInput(f"{high.name} has no index:value pairs")
    for table in ours:
        table.base, table.n_columns = base, n_features
    if low.lowest[0] < base:
        raise BadInput(
            f"{low.place_of(*low.lowest)}: this file counts from 0, but the index base is 1; "
            "if all your files count from 0, embed them all with --index-base 0"
        )
    if high.highest[0] - base >= min(n_features, MAX_FEATURES):
        raise BadInput(
            f"{high.place_of(*high.highest)} lies beyond the {min(n_features, MAX_FEATURES):,} "
            f"features that count from {base}; make the first sketch with a larger --n-features"
        )
    log.info("svmlight: %s features, with indices from %d", f"{n_features:,}", base)
    return ReadOptions(index_base=base, n_features=n_features).over(options)


def _fields(text: str) -> tuple[str, str | None, str]:
    """The label, the query id if there is one, and the index:value pairs."""
    text = text.partition("#")[0].strip()
    label, pairs = (*text.split(None, 1), "")[:2]
    if ":" in label:
        label, pairs = "", text
    if not pairs.startswith("qid:"):
        return label, None, pairs
    qid, pairs = (*pairs.split(None, 1), "")[:2]
    return label, qid[4:], pairs


def _parse_quickly(lines: list[Line]) -> tuple[Any, ...] | None:
    text = "".join(f"0 {pairs}\n" for _, pairs in lines).encode(errors="replace")
    try:
        X, _ = require("sklearn.datasets").load_svmlight_file(io.BytesIO(text), zero_based=True)
    except (ValueError, OverflowError):
        return None
    return X.data, X.indices, X.indptr
