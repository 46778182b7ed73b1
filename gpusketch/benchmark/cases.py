"""What a benchmark is made of."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Run = Callable[[], Any]
IN_FLOAT32, JOINED, COPY = YARDSTICKS = "float32", "one joined array", "device copy"
"""Timed like peers, but no other library's way to do the job."""


@dataclass(frozen=True)
class Setting:
    """What a run asks of every workload."""

    backend: str = "cpu"
    methods: tuple[str, ...] = ()
    """The kinds to time in place of a workload's own."""
    with_peers: bool = True


@dataclass(frozen=True)
class Shape:
    rows: int = 4096
    features: int = 16384
    components: int = 1024
    nnz: int | None = None
    """Nonzeros a column, or rows a bucket; None is each kind's default."""
    dtype: str = "float32"
    order: str = "C"
    axis: int = -1
    """With 0, the input is the (features, rows) matrix of ``sketch @ A``."""

    @property
    def d(self) -> int:
        """`nnz` for the peers, which take the usual default."""
        return self.nnz or min(8, self.components)

    def __str__(self) -> str:
        sizes = (self.rows, self.features) if self.axis else (self.features, self.rows)
        notes = [
            f"{sizes[0]} x {sizes[1]} -> {self.components}",
            "" if self.axis else "along axis 0",
            f"d = {self.nnz}" if self.nnz else "",
            self.dtype,
            "Fortran order" if self.order == "F" else "",
        ]
        return ", ".join(filter(None, notes))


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
    rivals: dict[str, Run] = field(default_factory=dict)
    """Peers that do the same job with a matrix of their own."""
    path: str | None = None
    """The back end's name for the kernel that this shape takes."""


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
    has_narrow_result: bool = False
    """Half floats give half floats, so results carry their rounding."""
