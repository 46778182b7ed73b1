"""The keywords that the public calls share, for type checkers."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypedDict, TypeVar

T = TypeVar("T")
Parts: TypeAlias = Mapping[Any, T] | Iterable[T]


class ResultOptions(TypedDict, total=False):
    backend: str
    out: Any
    dtype: Any


class AxisOptions(ResultOptions, total=False):
    axis: int


class ApplyOptions(AxisOptions, total=False):
    offset: int | None
