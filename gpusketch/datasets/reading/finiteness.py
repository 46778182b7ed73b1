"""Refuse NaN, infinity and overflow, saying where they are."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpusketch import arrays
from gpusketch.arrays import DType, is_sparse
from gpusketch.datasets.common import BadInput


def refuse_non_finite(values: Any, place: Callable[[int, int], str]) -> None:
    """``values`` is dense or CSR, and ``place`` names one of its entries."""
    entries = values.data if is_sparse(values) else values
    is_finite = arrays.namespace(entries).isfinite(entries)
    if is_finite.all():
        return
    k = int(is_finite.argmin())
    if is_sparse(values):
        row = int(np.searchsorted(arrays.to_host(values.indptr), k, side="right")) - 1
        column, value = int(values.indices[k]), entries[k]
    else:
        row, column = divmod(k, values.shape[1])
        value = entries[row, column]
    raise BadInput(
        f"{place(row, column)} is {'NaN' if value != value else 'infinite'}; "
        "fill in or remove such values (rows and columns count from 0)"
    )


def first_non_finite_row(result: Any) -> int | None:
    is_finite = np.isfinite(result)
    return None if is_finite.all() else int(is_finite.argmin()) // result.shape[1]


def overflow(name: str, row: int, dtype: DType) -> BadInput:
    wider = ", or store it with a wider --dtype" * (dtype == np.float16)
    return BadInput(f"{name}, row {row}: its sketch overflows {dtype}; scale the data down{wider}")
