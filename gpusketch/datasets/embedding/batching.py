"""How much to read at once."""

from typing import NamedTuple

from gpusketch import arrays
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.operators.base import Sketch
from gpusketch.operators.lazy import result_dtype

_MOST_ROWS = 1 << 17  # Carried ids are Python objects, which the byte budget does not see.
_MOST_STRETCH = 4


class BatchShape(NamedTuple):
    rows: int
    columns: int
    """Less than the width where rows are sketched a part at a time, with ``offset=``."""


def batch_shape(dataset: Dataset, sketch: Sketch, budget: int) -> BatchShape:
    """A block of about ``budget`` bytes, whose result is no larger."""
    width, itemsize = dataset.n_features, arrays.working_dtype(dataset.dtype).itemsize
    row_bytes = dataset.row_bytes if dataset.is_sparse else width * itemsize
    grain, column_grain = (max(table.grain[axis] for table in dataset.tables) for axis in (0, 1))
    can_split = dataset.slices_columns and not dataset.is_sparse and sketch._min_rows is not None
    rows = budget // row_bytes
    if can_split:
        rows = max(rows, grain, sketch._min_rows or 1)
    else:
        rows = max(rows, min(grain, _MOST_STRETCH * rows))
    result_bytes = sketch.n_components * result_dtype(sketch, dataset.dtype).itemsize
    rows = min(rows, budget // result_bytes, _MOST_ROWS)
    if rows > grain:
        rows -= rows % grain
    rows = max(1, min(rows, dataset.n_rows))
    if not can_split or rows * row_bytes <= budget:
        return BatchShape(rows, width)
    # A power of two suits the kernels' tiles, but a stored chunk must not be decoded twice.
    columns = 1 << (budget // (rows * itemsize) | 1).bit_length() - 1
    return BatchShape(rows, min(width, max(1, columns // column_grain) * column_grain))
