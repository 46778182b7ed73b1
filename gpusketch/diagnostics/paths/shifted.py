"""Shapes that reach each plan of the shifted sketch."""

import numpy as np
import scipy.sparse

from gpusketch.diagnostics.compare import on_host
from gpusketch.diagnostics.paths.common import (
    EVERY_KIND,
    WIDE_DTYPES,
    Paths,
    adjoint,
    apply,
    csr,
    only,
)
from gpusketch.diagnostics.setting import Outcome, Setting


def _tall(setting: Setting, n: int, n_columns: int, m: int) -> Outcome:
    A, sketch = setting.data(n, n_columns), setting.sketch(n, m)
    return setting.check(sketch.apply, A.T, setting.place(A).T)


@only(*WIDE_DTYPES)
def _tall_csr(setting: Setting) -> Outcome:
    A, sketch = setting.data(700, 9), setting.sketch(700, 22)
    A[abs(A) < 12] = 0
    actual = sketch.apply(setting.place(scipy.sparse.csr_array(A)), axis=0, backend=setting.backend)
    return Outcome(on_host(actual), sketch.apply(A, axis=0, backend="reference"), len(A))


def _parts(setting: Setting, n_rows: int, m: int) -> Outcome:
    X, sketch = setting.data(n_rows, 900), setting.sketch(900, m)
    parts = [setting.place(part.copy()) for part in np.split(X, [3, 400, 401, 770], axis=1)]
    actual = sketch.apply_parts(parts, backend=setting.backend)
    return Outcome(on_host(actual), sketch.apply(X, backend="reference"), X.shape[1])


@only("float32")
def _far_columns(setting: Setting) -> Outcome:
    n = 2**40 - 1
    return setting.check(setting.sketch(n, 23, 5).columns, np.arange(n - 1, 0, -(n // 50)))


_SHIFTED: Paths = {
    "batched": (apply, 19, 1100, 131),
    "paired": (apply, 3, 9000, 1030),
    "single": (apply, 1, 9000, 1030),
    "direct": (apply, 2, 20_000, 33_001, 2),
    "sliver": (apply, 2, 20, 33_001),
    "tall": (_tall, 1100, 20, 130),
    "tall-misaligned": (_tall, 1100, 19, 130),
    "tall-csr": (_tall_csr,),
    "parts": (_parts, 9, 130),
    "parts-paired": (_parts, 2, 130),
    "parts-single": (_parts, 1, 1030),
    "far-columns": (_far_columns,),
    "csr-long-row": (csr, np.int32, 2600, 5000, 26, 5),
    "adjoint-short-blocks": (adjoint, 35, 100, 23, 5),
    "adjoint-drawing": (adjoint, 9, 300, 60_001),
}
PATHS = {"shifted-sign": EVERY_KIND | _SHIFTED}
DISTINCT_KINDS = ("shifted-sign",)
