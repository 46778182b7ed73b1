"""What a benchmark is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Run = Callable[[], Any]


@dataclass(frozen=True)
class Shape:
    rows: int = 4096
    features: int = 16384
    components: int = 1024
    nnz: int = 8
    """Nonzeros a column, or rows a bucket."""
    dtype: str = "float32"
    order: str = "C"

    def __str__(self) -> str:
        sizes = f"{self.rows} x {self.features} -> {self.components}, d = {self.nnz}"
        return f"{sizes}, {self.dtype}" + (", Fortran order" if self.order == "F" else "")


@dataclass(frozen=True)
class Entry:
    """One of our own calls."""

    run: Run
    error: Callable[[], float]
    """The relative error of a result against the reference back end."""
    run_cold: Run
    """The same work with no table built yet, for measuring memory."""
    run_with_transfers: Run | None = None
    peers: dict[str, Run] = field(default_factory=dict)
    """Peers that multiply by this entry's own matrix."""


@dataclass(frozen=True)
class Case:
    name: str
    shape: Shape
    inputs: tuple[Any, ...]
    """The arrays that hold the input, where the back end reads them."""
    entries: dict[str, Entry]
    peers: dict[str, Run]
    reset: Run = lambda: None
    """Restores an input that the runs overwrite."""
