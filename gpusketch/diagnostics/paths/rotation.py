"""Shapes that reach each plan of the rotation."""

import functools

from gpusketch.diagnostics.compare import on_host
from gpusketch.diagnostics.paths.common import EVERY_KIND, WIDE_DTYPES, Paths, adjoint, apply, only
from gpusketch.diagnostics.setting import Outcome, Setting


def _offset(setting: Setting) -> Outcome:
    """A part costs as much as a whole row, so the row is short."""
    part = functools.partial(setting.sketch(1536, 40).apply, offset=691)
    return setting.check(part, setting.data(3, 300))


@only("float16", *WIDE_DTYPES)
def _in_place(setting: Setting) -> Outcome:
    sketch, X = setting.sketch(768, 768), setting.data(5, 768)
    placed = setting.place(X.copy())
    sketch.apply(placed, dtype=X.dtype, backend=setting.backend, out=placed)
    return Outcome(on_host(placed), sketch.apply(X, dtype=X.dtype, backend="reference"))


_ROTATION: Paths = {
    "offset": (_offset,),
    "in-place": (_in_place,),
    "whole": (apply, 9, 1536, 1536),
    "whole-adjoint": (adjoint, 9, 1536, 1536),
    "long": (apply, 2, 14_336, 1000),
    "longest": (apply, 2, 20_480, 1000),
    "large-order": (apply, 3, 1664, 1664),
    "prime": (apply, 3, 1021, 1021),
}
PATHS = {"rotation": EVERY_KIND | _ROTATION}
DISTINCT_KINDS = ("rotation",)
