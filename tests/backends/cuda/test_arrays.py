"""Which arrays the kernels read as they are, and the steps from CSR to dense rows."""

import ml_dtypes
import numpy as np
import pytest


def test_only_contiguous_rows_of_floats_are_read_directly(rig):
    X, reads_directly = rig.rows(4, 6), rig.backend.reads_directly
    assert all(map(reads_directly, [X, X[::-2, 1:], X[:, ::6], X.astype("e"), X.astype("d")]))
    assert reads_directly(rig.rows(4, 6, "E"))
    for other in X.T, X[:, ::2], X[:, ::-1], X.astype("i4"):
        assert not reads_directly(other)
        staged = rig.backend.stage(other, np.dtype("d"))
        assert reads_directly(staged)
        np.testing.assert_array_equal(staged.get(), other.get())


@pytest.mark.parametrize(("dtype", "index"), [("f", "i4"), ("d", "i8")])
def test_csr_to_rows_adds_repeats(rig, dtype, index):
    X = rig.csr([0, 70, 1, 32, 33, 0, 2, 5, 9], 11, dtype, index)
    rig.check("csr_to_rows", X, shape=X.shape, dtype=dtype)


@pytest.mark.parametrize(("m", "dtype", "index"), [(132, "f", "i4"), (5, "d", "i8")])
def test_csr_accumulate(rig, m, dtype, index):
    X = rig.csr([0, 70, 1, 33], 50, dtype, index)
    rig.check("csr_accumulate", X, 10, rig.rows(25, m, dtype), shape=(4, m), dtype=dtype)


ROUND_TRIP = """
extern "C" __global__ void round_trip(const Quad<float>* in, Quad<Input>* out, Quad<float>* back) {
    const i64 k = thread_in_grid();
    out[k] = narrow_quad<Input>(in[k]);
    const auto packed = reinterpret_cast<const Packed<Input, 4>*>(in)[k];
    back[k] = {{packed[0], packed[1], packed[2], packed[3]}};
}
"""


@pytest.mark.parametrize("dtype", [np.dtype("e"), np.dtype(ml_dtypes.bfloat16)], ids=str)
@pytest.mark.parametrize("device", ["rig", "small_rig"])
def test_halves_are_widened_and_rounded_as_numpy_does(request, cupy, device, dtype):
    rig = request.getfixturevalue(device)
    sources, bits = rig.module("sources"), rig.random.integers(2**32, size=4096, dtype=np.uint32)
    bits[::2] &= 0xFFFF9000  # Ties, for both types.
    values = bits.view(np.float32)
    values[:5] = np.inf, -np.inf, np.nan, 3.4e38, -0.0
    code = sources.source("common.cuh") + ROUND_TRIP
    module = cupy.RawModule(code=code, options=sources.options(dtype.char))
    out, back = cupy.empty(len(values), dtype), cupy.empty(len(values), np.float32)
    module.get_function("round_trip")((4,), (256,), (cupy.asarray(values), out, back))
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(out.get().astype("f"), values.astype(dtype).astype("f"))
        np.testing.assert_array_equal(back.get(), values.view(dtype)[: len(values)].astype("f"))
