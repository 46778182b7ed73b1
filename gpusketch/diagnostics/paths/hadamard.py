"""Shapes that reach each plan of the Hadamard sketches, and of `fwht`."""

import functools

from gpusketch.diagnostics.compare import on_host
from gpusketch.diagnostics.paths.common import EVERY_KIND, WIDE_DTYPES, Paths, adjoint, apply, only
from gpusketch.diagnostics.setting import Outcome, Setting
from gpusketch.operators.fwht import fwht


def _fwht(setting: Setting, n_rows: int, n: int) -> Outcome:
    return setting.check(fwht, setting.data(n_rows, n))


@only("float16", *WIDE_DTYPES)
def _fwht_in_place(setting: Setting, n_rows: int, n: int) -> Outcome:
    X = setting.data(n_rows, n)
    placed = setting.place(X.copy())
    fwht(placed, normalize=True, dtype=X.dtype, backend=setting.backend, out=placed)
    return Outcome(on_host(placed), fwht(X, normalize=True, dtype=X.dtype, backend="reference"))


def _tall(setting: Setting, n: int, k: int, m: int) -> Outcome:
    by_columns = functools.partial(setting.sketch(n, m).apply, axis=0)
    return setting.check(by_columns, setting.data(n, k))._replace(n_terms=n)


_HADAMARD: Paths = {
    "full-tile": (apply, 2, 16_384, 1024),
    "wide-tiles": (apply, 2, 40_000, 1100, 8),
    "tall": (_tall, 700, 20, 40),
    "tall-wide-tiles": (_tall, 5000, 12, 300),
    "many-samples": (apply, 2, 200, 600, 512),
    "adjoint-many-samples": (adjoint, 3, 30, 100),
}
_FWHT: Paths = {
    **{f"n=2^{k}": (_fwht, max(1, 5000 >> k), 1 << k) for k in range(19)},
    "in-place": (_fwht_in_place, 3, 2048),
    "in-place-long": (_fwht_in_place, 1, 1 << 16),
}
PATHS = dict.fromkeys(("hashed-hadamard", "fast-jl"), EVERY_KIND | _HADAMARD) | {"fwht": _FWHT}
DISTINCT_KINDS = ("hashed-hadamard",)
