"""Shapes that reach each plan of the Hadamard sketches, and of `fwht`."""

from gpusketch.diagnostics.compare import on_host
from gpusketch.diagnostics.paths.common import EVERY_KIND, WIDE_DTYPES, Paths, adjoint, apply, only
from gpusketch.diagnostics.setting import Outcome, Setting
from gpusketch.operators.fwht import fwht


def _fwht(setting: Setting, n_rows: int, n: int) -> Outcome:
    return setting.check(fwht, setting.data(n_rows, n))


@only(*WIDE_DTYPES)
def _fwht_in_place(setting: Setting) -> Outcome:
    X = setting.data(3, 2048)
    placed = setting.place(X.copy())
    fwht(placed, normalize=True, backend=setting.backend, out=placed)
    return Outcome(on_host(placed), fwht(X, normalize=True, backend="reference"))


_HADAMARD: Paths = {
    "full-tile": (apply, 2, 16_384, 1024),
    "many-samples": (apply, 2, 200, 600, 512),
    "adjoint-many-samples": (adjoint, 3, 30, 100),
}
_FWHT: Paths = {
    **{f"n=2^{k}": (_fwht, max(1, 5000 >> k), 1 << k) for k in range(19)},
    "in-place": (_fwht_in_place,),
}
PATHS = dict.fromkeys(("hashed-hadamard", "fast-jl"), EVERY_KIND | _HADAMARD) | {"fwht": _FWHT}
DISTINCT_KINDS = ("hashed-hadamard",)
