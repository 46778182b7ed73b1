"""Run a primitive on CUDA and on the reference, and compare."""

import contextlib
import importlib
import re

import ml_dtypes
import numpy as np
import pytest

from gpusketch.arrays import Csr
from gpusketch.backends import reference
from tests.conftest import why_no_gpu

TOLERANCES = {"f": 3e-6, "d": 1e-14}
BFLOAT16 = np.dtype(ml_dtypes.bfloat16)


class Rig:
    """The CUDA back end on one device."""

    def __init__(self, cupy, machine):
        self.cupy, self.machine = cupy, machine
        self.backend = importlib.import_module("gpusketch.backends.cuda")
        self.random = np.random.default_rng(0)
        self.module("plans.device").forget()  # Tests change thresholds.

    def module(self, name):
        return importlib.import_module(f"gpusketch.backends.cuda.{name}")

    def path(self, spec, X, operation="apply"):
        """The name of the plan that this device has for an input."""
        limits = self.module("launch").limits()
        return self.module("plans").path(spec, *X.shape, X.dtype, operation, limits)

    def rows(self, n_rows, width, dtype="f", *, shift=0, gap=0):
        """Random rows that start ``shift`` elements off alignment, with ``gap`` NaNs between."""
        dtype = BFLOAT16 if dtype == "E" else dtype
        padded = np.full(shift + n_rows * (width + gap), np.nan, dtype)
        padded[shift:].reshape(n_rows, -1)[:, :width] = self.random.normal(size=(n_rows, width))
        return self.cupy.asarray(padded)[shift:].reshape(n_rows, -1)[:, :width]

    def csr(self, counts, width, dtype="f", index="i4"):
        """Random rows with these many nonzeros, unsorted and perhaps repeated."""
        data = self.random.normal(size=sum(counts)).astype(dtype)
        indices = self.random.integers(width, size=len(data), dtype=index)
        indptr = np.cumsum([0, *counts], dtype=index)
        return Csr(
            *map(self.cupy.asarray, (data, indices, indptr)), (len(counts), width), max(counts)
        )

    def to_host(self, value):
        if isinstance(value, Csr):
            return Csr(*map(self.to_host, value))
        return value.get() if isinstance(value, self.cupy.ndarray) else value

    def far_rows(self, rows, n_rows):
        """A device array of ``n_rows`` rows that ends with these; the others take no memory."""
        X = self.cupy.zeros((n_rows, rows.shape[1]), rows.dtype)
        X[n_rows - len(rows) :] = self.cupy.asarray(rows)
        return X

    def last_blocks(self, count=1, only=""):
        """A context in which launches that match ``only`` run just their last blocks.

        On a real GPU every block runs. Build tables first, or leave their kernels out of ``only``.
        """
        if not self.machine:
            return contextlib.nullcontext()
        return self.machine.profile(lambda launch: range(launch.blocks)[-count:], only)

    def check(self, name, *arguments, shape, dtype, kernels=None, shift=0):
        """Compare what a primitive writes, and which kernels (a pattern) did the work."""
        dtype = np.result_type(dtype, "f")
        out = self.rows(*shape, dtype, shift=shift)
        expected = out.get()
        getattr(reference, name)(*map(self.to_host, arguments), expected)
        before = len(self.machine.launches) if self.machine else 0
        getattr(self.backend, name)(*arguments, out)
        limit = TOLERANCES[dtype.char] * abs(expected).max()
        np.testing.assert_allclose(out.get(), expected, rtol=0, atol=limit)
        if self.machine and kernels:
            launched = " ".join(self.machine.launches[before:])
            assert re.search(f"(^| ){kernels}$", launched), launched


@pytest.fixture
def rig(cupy, request):
    rig = Rig(cupy, request.getfixturevalue("simulator") if why_no_gpu() else None)
    yield rig
    rig.module("plans.device").forget()


@pytest.fixture
def small_rig(cupy, simulator):
    """The architecture with the least shared memory."""
    simulator.configure("sm_75")
    return Rig(cupy, simulator)
