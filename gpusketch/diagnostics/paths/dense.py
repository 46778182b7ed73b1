"""Shapes that reach each plan of the dense kinds."""

from gpusketch.diagnostics.paths.common import EVERY_KIND, Paths, apply, only
from gpusketch.diagnostics.setting import Outcome, Setting


@only("float16", "bfloat16")
def _halves(setting: Setting, n_rows: int, n: int, m: int) -> Outcome:
    return apply(setting, n_rows, n, m)


_HALVES: Paths = {
    "half-tiles": (_halves, 300, 100, 40),
    "half-tiles-parts": (_halves, 257, 1001, 7),
}
PATHS = dict.fromkeys(("gaussian", "rademacher", "achlioptas", "cauchy"), EVERY_KIND | _HALVES)
DISTINCT_KINDS = ("gaussian",)
