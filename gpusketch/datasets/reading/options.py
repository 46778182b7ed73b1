"""How to read an input."""

import codecs
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpusketch import _checks

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The reading keywords of `embed`; None means not given."""

    dataset: str | None = None
    column: str | None = None
    drop: Sequence[str | int] | str | int | None = None
    id_column: str | int | None = None
    keep: Sequence[str | int] | str | int | None = None
    transpose: bool | None = None
    layout: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    index_base: int | None = None
    n_features: int | None = None

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, value in self.given().items():
            fields[name] = _checked(name, value)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ReadOptions":
        """The reading options among a function's arguments, given its ``locals()``."""
        return cls(**{field.name: arguments.get(field.name) for field in dataclasses.fields(cls)})

    @property
    def dropped(self) -> list[str | int]:
        return self.drop if isinstance(self.drop, list) else []

    @property
    def kept(self) -> list[str | int]:
        return self.keep if isinstance(self.keep, list) else []

    @property
    def carried(self) -> list[str | int]:
        return self.kept if self.id_column is None else [self.id_column, *self.kept]

    @property
    def named_columns(self) -> list[str | int]:
        return [*self.dropped, *self.carried]

    def not_carrying(self, names: Collection[object]) -> "ReadOptions":
        """These options, less the carried columns that are found in another way."""
        return dataclasses.replace(
            self,
            id_column=None if self.id_column in names else self.id_column,
            keep=[name for name in self.kept if name not in names],
        )

    def without(self, name: str) -> "ReadOptions":
        """These options, with no mention of this column."""
        dropped = [other for other in self.dropped if other != name]
        return dataclasses.replace(self.not_carrying([name]), drop=dropped)

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def over(self, defaults: "ReadOptions") -> "ReadOptions":
        """These options, with the gaps filled from ``defaults``."""
        return dataclasses.replace(defaults, **self.given())

    def only(self, names: Collection[str]) -> "ReadOptions":
        return ReadOptions(**{name: value for name, value in self.given().items() if name in names})


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _checked(name: str, value: Any) -> Any:
    if name in ("drop", "keep"):
        columns = value if hasattr(value, "__iter__") and not isinstance(value, str) else [value]
        checked = [_column(name, column) for column in columns]
        return (list(dict.fromkeys(checked)) if name == "keep" else checked) or None
    if name == "id_column":
        return _column(name, value)
    if name in ("transpose", "header"):
        return _checks.flag(name, value)
    if name == "layout":
        return _checks.choice(name, value, ("csr", "csc"))
    if name == "index_base":
        return _checks.integer(name, value, 0, 1)
    if name == "n_features":
        return _checks.integer(name, value, 1)
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {value!r}")
    if name == "delimiter":
        value = _DELIMITER_NAMES.get(value, value)
        if len(value) != 1 or not value.isascii() or value in '"\r\n':
            raise ValueError(f"delimiter={value!r} must be one ASCII character, 'tab' or 'space'")
    if name == "decimal" and value not in (".", ","):
        raise ValueError(f"decimal={value!r} must be '.' or ','")
    if name == "encoding":
        try:
            "".encode(value)
        except LookupError:
            raise ValueError(f"encoding={value!r} is unknown; try utf-8 or cp1252") from None
        return codecs.lookup(value).name
    return value


def _column(name: str, value: object) -> str | int:
    return value if isinstance(value, str) else _checks.integer(name, value, -(2**63))
