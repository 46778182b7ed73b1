"""Shapes that reach each plan of the sparse sketches."""

import numpy as np

from gpusketch.diagnostics.paths.common import EVERY_KIND, Paths, adjoint, apply, csr

_SPARSE: Paths = {
    "tiled": (apply, 17, 1028, 600, 8),
    "tiled-groups": (apply, 6, 200, 2056, 8),
    "streaming": (apply, 1, 20_000, 8192, 1),
    "streaming-wide": (apply, 1, 3000, 20_000, 2),
    "sorted": (apply, 5, 250, 69_999, 3),
    "long-columns": (apply, 5, 100, 34, 17),
    "longest-columns": (apply, 2, 3, 2100, 2100),
    "csr-long-row": (csr, np.int32, 2600, 5000, 26, 13),
    "csr-wide": (csr, np.int32, 70, 300, 3200, 8),
    "csr-long-columns": (csr, np.int64, 70, 300, 80, 40),
    "adjoint-long-columns": (adjoint, 5, 100, 66, 33),
}
PATHS = dict.fromkeys(("sparse-sign", "sparse-binary", "masked-gaussian"), EVERY_KIND | _SPARSE)
DISTINCT_KINDS = ("sparse-sign",)
