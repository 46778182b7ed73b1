"""The stand-in's arrays compute like NumPy's and refuse what CuPy's refuse.

Where there is a GPU, the tests without the ``simulator`` fixture check these beliefs about CuPy.
"""

import importlib
import pickle

import numpy as np
import pytest
import scipy.sparse

from tests.simulator import BoundsFault, RaceFault

HOST = np.arange(12, dtype=np.float32).reshape(3, 4)


@pytest.mark.parametrize(
    "compute",
    [
        lambda xp, x: 2 * x - x[0] / np.float32(3),
        lambda xp, x: x @ x.T,
        lambda xp, x: xp.where(x > 4, x, 0).sum(axis=1, keepdims=True),
        lambda xp, x: x.max(),
        lambda xp, x: x[1, 2],
        lambda xp, x: xp.count_nonzero(x),
        lambda xp, x: xp.take_along_axis(x, xp.argsort(-x), axis=1),
        lambda xp, x: xp.concatenate([x, xp.ones_like(x)])[[0, 5]],
        lambda xp, x: xp.linalg.solve(x @ x.T + xp.eye(3), x),
        lambda xp, x: xp.linalg.norm(x),
        lambda xp, x: xp.fft.irfft(xp.fft.rfft(x + 1), 4),
        lambda xp, x: np.sum(np.sqrt(x), axis=0),
        lambda xp, x: (x + 1j).conj().view(np.float32),
    ],
)
def test_results_are_numpys_but_on_the_device(cupy, compute):
    result, expected = compute(cupy, cupy.asarray(HOST)), np.asarray(compute(np, HOST))
    assert isinstance(result, cupy.ndarray)
    np.testing.assert_allclose(result.get(), expected, rtol=1e-5, strict=True)


@pytest.mark.parametrize(
    ("error", "misuse"),
    [
        (TypeError, lambda cupy, x: np.asarray(x)),
        (TypeError, lambda cupy, x: x + HOST),
        (TypeError, lambda cupy, x: HOST @ x.T),
        (TypeError, lambda cupy, x: cupy.add(x, [1, 2, 3, 4])),
        (TypeError, lambda cupy, x: cupy.concatenate([x, HOST])),
        (TypeError, lambda cupy, x: cupy.divide(x, x, where=x > 0)),
        (TypeError, lambda cupy, x: x.max(initial=0)),
        (TypeError, lambda cupy, x: range(x.argmax())),
        (TypeError, lambda cupy, x: x.set(HOST.astype(float))),
        (ValueError, lambda cupy, x: x.get(out=HOST.T.copy())),
        (ValueError, lambda cupy, x: x.__setitem__(..., HOST)),
        (RuntimeError, lambda cupy, x: x[:, ::2].set(HOST[:, ::2])),
        (AttributeError, lambda cupy, x: x.flags.writeable),
        (AttributeError, lambda cupy, x: cupy.errstate),
        (ValueError, lambda cupy, x: cupy.argsort(x, kind="mergesort")),
        (TypeError, lambda cupy, x: cupy.argpartition(x, np.int64(1))),
        (NotImplementedError, lambda cupy, x: x.T.sort()),
        (AttributeError, lambda cupy, x: cupy.linalg.eigh(x @ x.T).eigenvalues),
        (TypeError, lambda cupy, x: cupy.from_dlpack(HOST)),
    ],
)
def test_misuse_is_refused(cupy, error, misuse):
    with pytest.raises(error):
        misuse(cupy, cupy.asarray(HOST))


def test_views_share_memory(cupy):
    x = cupy.asarray(HOST)
    view = cupy.from_dlpack(x[1:, 1::2])
    assert (view.data.ptr - x.data.ptr, view.strides, x.data.ptr % 256) == (20, (16, 8), 0)
    view *= -1
    assert pickle.loads(pickle.dumps(x))[2].tolist() == [8, -9, 10, -11]


def test_sparse_matrices(cupy):
    host = scipy.sparse.coo_matrix(HOST)
    matrix = importlib.import_module("cupyx.scipy.sparse").coo_matrix(host).tocsr()
    assert matrix.indptr.tolist() == [0, 3, 7, 11]
    np.testing.assert_array_equal((matrix @ cupy.asarray(HOST.T)).get(), HOST @ HOST.T)


def test_fresh_memory_is_poisoned(cupy, simulator):
    for dtype in np.float16, np.float32, np.float64:
        assert np.isnan(cupy.empty(8, dtype).get()).all()


def test_an_index_that_cupy_would_wrap_is_a_fault(cupy, simulator):
    with pytest.raises(BoundsFault):
        cupy.arange(3)[cupy.asarray([3])]


def test_assigning_twice_to_one_place_is_a_fault(cupy, simulator):
    x = cupy.zeros(3)
    x[[1, 1]] = cupy.ones(2)
    with pytest.raises(RaceFault):
        x[[1, 1]] = cupy.arange(2)


def test_memory_runs_out_and_comes_back(cupy, simulator):
    simulator.configure(memory=4096)
    first = cupy.empty(3000, np.uint8)
    assert cupy.cuda.Device().mem_info[0] == 1024
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        cupy.empty(1025, np.uint8)
    del first
    assert cupy.empty(4096, np.uint8).nbytes == 4096


def test_arrays_stay_on_their_device(cupy, simulator):
    simulator.configure("sm_80", "sm_120")
    with cupy.cuda.Device(1) as device:
        x = cupy.ones(3)
    assert (x.device, device.compute_capability) == (device, "120")
    with pytest.raises(ValueError, match="on device 1"):
        x + 1
    assert (cupy.asarray(x) + 1).device.id == 0


def test_memory_just_past_an_array_belongs_to_no_allocation(simulator, cupy):
    X = cupy.zeros(8, "float32")
    assert simulator.allocation_at(X.data.ptr + 31) is X._allocation
    assert simulator.allocation_at(X.data.ptr + 500) is not X._allocation
