"""Shapes that reach each plan of the sparse sketches."""

import functools

import numpy as np
import scipy.sparse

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


def _window(setting: Setting, n_rows: int, width: int, m: int, d: int) -> Outcome:
    """A few features of rows too long for stored lists."""
    sketch, X = setting.sketch(2**36, m, d), setting.data(n_rows, width)
    outcome = setting.check(functools.partial(sketch.apply, offset=2**35 + 1), X)
    return outcome._replace(plan=setting.plan(sketch, X, "apply"))


def _tall(setting: Setting, n: int, width: int, k: int, m: int) -> Outcome:
    apply = functools.partial(setting.sketch(n, m).apply, axis=0, offset=n - width)
    return setting.check(apply, setting.data(width, k))._replace(n_terms=width)


@only(*WIDE_DTYPES)
def _tall_csr(setting: Setting, n: int, k: int, m: int) -> Outcome:
    A = scipy.sparse.csr_array(setting.data(n, k) * (np.arange(n * k).reshape(n, k) % 11 < 3))
    apply = functools.partial(setting.sketch(n, m).apply, axis=0)
    return setting.check(apply, A)._replace(n_terms=n)


@only(*WIDE_DTYPES)
def _csr_with_a_tail(setting: Setting) -> Outcome:
    indptr = np.cumsum([0, *[2] * 20, 2600, 3])
    indices = np.random.default_rng(0).integers(0, 5000, indptr[-1])
    X = scipy.sparse.csr_array((setting.data(len(indices)), indices, indptr), shape=(22, 5000))
    return setting.check(setting.sketch(5000, 40).apply, X)


_SPARSE: Paths = {
    "tiled": (apply, 17, 1028, 600, 8),
    "tiled-two-sets": (apply, 17, 600, 1600, 8),
    "tiled-narrow": (apply, 6, 200, 2056, 8),
    "tiled-groups": (apply, 6, 200, 8200, 8),
    "tiled-shared-bands": (apply, 17, 3000, 16, 4),
    "tiled-tall": (_tall, 600, 600, 20, 96),
    "batched": (_window, 5, 3000, 96, 8),
    "batched-groups": (_window, 3, 300, 20_000, 2),
    "batched-long-columns": (_window, 5, 100, 34, 17),
    "batched-tall": (_tall, 2**36, 600, 6, 96),
    "streaming": (apply, 1, 20_000, 8192, 1),
    "streaming-wide": (apply, 1, 3000, 15_000, 2),
    "sorted": (apply, 5, 250, 69_999, 3),
    "long-columns": (apply, 5, 100, 34, 17),
    "longest-columns": (apply, 2, 3, 2100, 2100),
    "csr-long-row": (csr, np.int32, 2600, 5000, 26, 13),
    "csr-tail": (_csr_with_a_tail,),
    "csr-wide": (csr, np.int32, 70, 300, 3200, 8),
    "csr-long-columns": (csr, np.int64, 70, 300, 80, 40),
    "csr-tall": (_tall_csr, 400, 9, 16),
    "csr-tall-wide": (_tall_csr, 40, 3100, 16),
    "adjoint-long-columns": (adjoint, 5, 100, 66, 33),
}
PATHS = dict.fromkeys(("sparse-sign", "sparse-binary", "masked-gaussian"), EVERY_KIND | _SPARSE)
DISTINCT_KINDS = ("sparse-sign",)
