"""The self-test's cases: each kind and dtype, through shapes that reach each kernel."""

import functools
from collections.abc import Iterator

from gpusketch.diagnostics.paths import dense, fourier, hadamard, rotation, shifted, sparse
from gpusketch.diagnostics.paths.common import FEWER_DTYPES, WIDE_DTYPES
from gpusketch.diagnostics.setting import Case, Setting
from gpusketch.operators.kinds import KINDS

FAMILIES = (sparse, shifted, hadamard, fourier, rotation, dense)
DTYPES = (*WIDE_DTYPES, "float16", "bfloat16", "int8")
SKETCHES = (*KINDS, "hashed-fourier-complex")


def cases(backend: str) -> Iterator[Case]:
    """The cases that every back end can afford."""
    own_paths = {kind: paths for family in FAMILIES for kind, paths in family.PATHS.items()}
    for kind in (*SKETCHES, "fwht"):
        for dtype in DTYPES:
            setting = Setting(backend, kind, dtype)
            for path, (run, *arguments) in own_paths[kind].items():
                if dtype in FEWER_DTYPES.get(run, DTYPES):
                    yield Case(kind, dtype, path, functools.partial(run, setting, *arguments))
