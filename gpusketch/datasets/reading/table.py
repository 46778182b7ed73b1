"""What every reader provides: a table whose rows can be read a block at a time."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import DType
from gpusketch.datasets.common import BadInput, Carried
from gpusketch.datasets.reading.locations import Location

ARRAY_NAME = "the array"
Allocator: TypeAlias = Callable[[tuple[int, ...], DType], Any]
"""Called like ``numpy.empty``; lets a reader fill memory that the caller reuses."""
Opener: TypeAlias = Callable[[contextlib.ExitStack], Any]

MOST_DEFLATED = 1032
"""No deflate stream expands by a larger factor."""


class NoRows(BadInput):
    """A file too empty to tell its width, which is no fault in one shard of many."""


class Block(NamedTuple):
    values: Any
    """A NumPy array or a SciPy CSR array."""
    carried: Carried = MappingProxyType({})


class Table(ABC):
    """One input. It holds no file open before `read` or after `close`, and then it pickles."""

    nonzeros: int | None = None
    """Roughly how many entries a sparse table stores; None for a dense one."""
    names: Sequence[str] | None = None
    roles: tuple[str, ...] = ()
    grain = (1, 1)
    """The smallest block that is efficient to read."""
    slices_columns = False
    """Whether `read` takes part of a row; if not, ``columns`` always spans the table."""
    is_seekable = True
    """Whether starting in the middle costs much less than reading up to there."""
    is_vector = False
    ids_are_positions = False
    """Whether the ids only count the rows from 0, and so are not worth carrying on their own."""
    rows_are_genes = False
    index: Sequence[Any] | None = None
    """Ids that the file stores beside the matrix, to carry unless others are asked for."""
    beside: Mapping[str, Sequence[Any]] = MappingProxyType({})
    """Further columns that the file stores beside the matrix, if they were asked for."""
    linked: Sequence[Location] = ()
    """Other files that the rows depend on."""

    def __init__(self, name: str, n_rows: int, n_columns: int, dtype: DType) -> None:
        self.name, self.n_rows, self.n_columns, self.dtype = name, n_rows, n_columns, dtype
        self._opened: tuple[Any, contextlib.ExitStack] | None = None

    def _take_after(self, inner: "Table") -> None:
        """For a view of the same rows."""
        self.nonzeros, self.names, self.grain = inner.nonzeros, inner.names, inner.grain
        self.slices_columns, self.is_seekable = inner.slices_columns, inner.is_seekable
        self.is_vector, self.rows_are_genes = inner.is_vector, inner.rows_are_genes

    @abstractmethod
    def read(self, rows: slice, columns: slice, empty: Allocator) -> Block:
        """Both slices have explicit bounds within the table."""

    def place(self, row: int, column: int) -> str:
        """Where an entry stands in the file, for a message."""
        return place(self.name, row, column)

    def position(self, column: int) -> int | None:
        """The position by which ``--drop`` knows a feature, if it can leave that one out."""
        return column

    def close(self) -> None:
        if self._opened is not None:
            self._opened[1].close()
        self._opened = None

    def _open(self, stack: contextlib.ExitStack) -> Any:
        """Whatever `read` needs, to be kept until `close`."""
        return None

    @property
    def _handle(self) -> Any:
        if self._opened is None:
            with contextlib.ExitStack() as stack:
                handle = self._open(stack)
                self._opened = handle, stack.pop_all()
        return self._opened[0]


def place(
    name: str, row: int, column: int, *, line: int | None = None, title: str | None = None
) -> str:
    at_line = "" if line is None else f" (line {line})"
    titled = f" ({title!r})" if title else ""
    return f"{name}, row {row}{at_line}, column {column}{titled}"


def ragged(place_of: Callable[[int], str], length: int, expected: int) -> BadInput:
    """``place_of`` says where an entry of the offending list stands."""
    where = place_of(min(length, expected))
    return BadInput(f"{where}: this row has {length} entries, but row 0 has {expected}")


def matrix_shape(name: str, shape: tuple[int, ...], dtype: DType) -> tuple[int, int]:
    """Rows and columns of a stored array of numbers; a vector is one row."""
    try:
        arrays.working_dtype(dtype, name)
    except TypeError as error:
        raise BadInput(str(error)) from None
    if len(shape) not in (1, 2) or min(shape) < 0:
        advice = f"; reshape it to {(shape[0], math.prod(shape[1:]))}" if len(shape) > 2 else ""
        raise BadInput(f"{name} has shape {shape}, but a table has rows and columns{advice}")
    return (1, int(shape[0])) if len(shape) == 1 else (int(shape[0]), int(shape[1]))


@contextlib.contextmanager
def blaming(where: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into a `BadInput`."""
    try:
        yield
    except (BadInput, ImportError):
        raise
    except MemoryError as error:
        if type(error) is MemoryError:
            raise
        raise MemoryError(f"{where} is too large, or damaged: {error}") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno is not None:
            raise  # The system failed, not the content.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise BadInput(f"{where} is truncated, damaged or of another format: {reason}") from error


def stack(parts: list[Any]) -> Any:
    if not arrays.is_sparse(parts[0]):
        return np.concatenate(parts)
    from scipy.sparse import vstack

    return vstack(parts, format="csr")


def listing(names: Sequence[object]) -> str:
    return ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
