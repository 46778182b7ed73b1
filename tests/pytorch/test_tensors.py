import tracemalloc
import warnings

import numpy as np
import pytest

import gpusketch as gs
from gpusketch import arrays
from gpusketch.operators.kinds import KINDS
from tests.pytorch.helpers import SKETCH, A, assert_is_product, normal, torch

pytestmark = pytest.mark.filterwarnings(
    "ignore:Sparse", "ignore:ComplexHalf", "ignore:.*jit.script"
)
every_kind = pytest.mark.parametrize("method", KINDS)


@every_kind
@pytest.mark.parametrize(
    ("dtype", "result"),
    [
        (torch.float16, torch.float32),
        (torch.bfloat16, torch.float32),
        (torch.float32, torch.float32),
        (torch.float64, torch.float64),
        (torch.complex64, torch.float32),
        (torch.int8, torch.float32),
        (torch.int64, torch.float64),
        (torch.bool, torch.float32),
    ],
)
def test_apply_takes_every_dtype_and_layout(method, dtype, result):
    sketch = KINDS[method](24, 10)
    base = (5 * normal(48, 48, dtype=torch.complex128 if dtype.is_complex else None)).to(dtype)
    whole = base[:5, :24].contiguous()
    for X in (whole, base[1::9, 1::2], base[:24, :5].T, base[3, :24], base[0, :24].expand(3, 24)):
        Y = sketch.apply(X)
        assert Y.real.dtype == result
        assert_is_product(Y, sketch, X)
    assert sketch.apply(whole[:0]).shape == (0, 10)


@pytest.mark.filterwarnings("ignore:apply returns a detached")
def test_lazy_conjugates_and_parameters():
    Z = normal(3, 24, dtype=torch.complex128)
    for X in (Z.conj(), Z.conj().imag, torch.nn.Parameter(Z.real.clone())):
        assert_is_product(SKETCH.apply(X), SKETCH, X.detach())


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32])
def test_input_is_never_copied_whole(dtype):
    X = torch.ones(1024, 2**15, dtype=dtype)
    sketch = gs.SparseSign(2**14, 8, nnz_per_column=1)
    for view in (X[:, : 2**14], X[:, ::2]):
        assert arrays.unwrap(view).array.ctypes.data == view.data_ptr()
        sketch.apply(view[:64])  # Compiles.
        tracemalloc.start()
        sketch.apply(view)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < view.numel() * 4 * 0.75


def test_output_is_never_copied():
    result = np.zeros(3)
    assert arrays.unwrap(normal(24)).restore(result).data_ptr() == result.ctypes.data


@pytest.mark.parametrize("make", [lambda: torch.empty(4, 10), lambda: torch.empty(10, 8).T[::2]])
def test_out(make):
    X, out = normal(4, 24, dtype=torch.bfloat16), make()
    assert SKETCH.apply(X, out=out) is out
    assert_is_product(out, SKETCH, X)


@pytest.mark.parametrize(
    "out",
    [
        torch.zeros(4, 10, dtype=torch.bfloat16),
        torch.zeros(4, 11),
        torch.zeros(4, 10).to_sparse(),
        torch.zeros(10).expand(4, 10),
        torch.zeros(4, 10, requires_grad=True),
    ],
    ids=["bfloat16", "shape", "sparse", "overlapping", "requires_grad"],
)
def test_an_unfit_out_is_refused(out):
    with pytest.raises((TypeError, ValueError), match="out"):
        SKETCH.apply(normal(4, 24, dtype=torch.float32), out=out)


@pytest.mark.parametrize("method", ["sparse-sign", "hashed-fourier", "gaussian"])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16, torch.complex64])
def test_sparse_tensors(method, dtype):
    sketch, X = KINDS[method](24, 10), normal(4, 24).clamp(min=0).to(dtype)
    for sparse in (X.to_sparse(), X.to_sparse_csr(), X.to_sparse_csc()):
        assert_is_product(sketch.apply(sparse), sketch, X)


@pytest.mark.parametrize(
    "make",
    [
        lambda X: X[0].to_sparse(),
        lambda X: X.to_sparse(1),
        lambda X: X.to_sparse_bsr((2, 3)),
        lambda X: torch.sparse_coo_tensor([[1, 0, 1], [5, 2, 5]], [1.0, 2.0, 3.0], (2, 24)),
    ],
    ids=["vector", "hybrid", "blocks", "repeats"],
)
def test_rarer_sparse_tensors(make):
    X = make(normal(4, 24).clamp(min=0))
    assert_is_product(SKETCH.apply(X), SKETCH, X.to_dense())


def test_adjoint_fwht_and_update_take_tensors():
    y = normal(10, dtype=torch.bfloat16)
    torch.testing.assert_close(SKETCH.adjoint(y), (y.double() @ A).float())
    torch.testing.assert_close(gs.fwht(gs.fwht(y[:8])), 8 * y[:8].float())
    total = torch.zeros(10, dtype=torch.float64)
    SKETCH.update(total, torch.tensor([3]), torch.tensor([2.0]))
    torch.testing.assert_close(total, 2 * A[:, 3])


def test_a_bfloat16_out_is_named_and_accepted():
    X, out = normal(4, 24, dtype=torch.float32), torch.empty(4, 10, dtype=torch.bfloat16)
    with pytest.raises(TypeError, match="pass dtype='bfloat16'"):
        SKETCH.apply(X, out=out)
    assert torch.equal(SKETCH.apply(X, out=out, dtype=out.dtype), SKETCH.apply(X).bfloat16())


@pytest.mark.parametrize(
    "write",
    [
        lambda X: gs.fwht(X[:, :8], out=X[:, :8]),
        lambda X: SKETCH.apply(normal(3, 24), out=X),
        lambda X: SKETCH.apply(np.ones((3, 24)), out=X),
        lambda X: SKETCH.apply(normal(3, 24).requires_grad_(), out=X),
        lambda X: SKETCH.apply_parts([normal(3, 24)], out=X),
        lambda X: gs.SparseSign(10, 4).adjoint(normal(3, 4), out=X),
        lambda X: SKETCH.update(X[1], [2], [1.0]),
    ],
)
@pytest.mark.filterwarnings("ignore:apply returns a detached")
def test_autograd_knows_of_every_write(write):
    X = normal(3, 10)
    loss = (normal(3, 10).requires_grad_() * X).sum()
    write(X)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


@pytest.mark.filterwarnings("ignore:apply returns a detached")
def test_a_numpy_array_takes_the_result_of_any_tensor():
    for X in normal(3, 24).requires_grad_(), normal(3, 24).to_sparse():
        out = np.zeros((3, 10))
        assert SKETCH.apply(X, out=out) is out
        assert_is_product(torch.from_numpy(out), SKETCH, X.detach().to_dense())


def test_a_refused_call_writes_nothing():
    X = normal(3, 8)
    with pytest.raises(ValueError, match="out has shape"):
        SKETCH.apply(normal(3, 24), out=X)
    assert X._version == 0
    with torch.inference_mode():
        torch.testing.assert_close(gs.fwht(Y := gs.fwht(X), out=Y), 8 * X)


@pytest.mark.parametrize(
    ("call", "instead"),
    [
        (SKETCH.apply, "SketchLayer"),
        (lambda x: SKETCH @ x, "SketchLayer"),
        (lambda x: SKETCH.adjoint(x[:10]), r"SketchLayer\(sketch\).adjoint"),
        (lambda x: SKETCH.apply_parts([x[None]]), "SketchLayer"),
        (lambda x: gs.fwht(x[:8]), "hadamard_transform"),
    ],
)
def test_a_dropped_gradient_warns_once(call, instead):
    x = normal(24).requires_grad_()
    for run in (
        lambda: call(x),
        lambda: torch.func.jvp(call, (x.detach(),), (x.detach(),)),
        lambda: torch.func.grad(lambda X: X.sum() + torch.vmap(call)(X).sum())(normal(2, 24)),
    ):
        with pytest.warns(UserWarning, match=f"detached.*gpusketch.torch.{instead}"):
            run()
    with warnings.catch_warnings(record=True, action="default") as caught:
        assert not any(call(x).requires_grad for _ in range(3))
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        expected = call(x.detach())
        with torch.no_grad():
            assert torch.equal(call(x), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: SKETCH.update(normal(10), [2, 3], x),
        lambda x: gs.block_norm(x, 1),
        lambda x: gs.recover(np.eye(2), x).x,
    ],
    ids=["update", "norm", "recover"],
)
def test_calls_without_an_operator_warn_of_a_dropped_gradient(call):
    with pytest.warns(UserWarning, match="returns a detached result") as caught:
        result = call(normal(2).requires_grad_())
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        assert torch.equal(result, call(normal(2)))


@pytest.mark.parametrize("transform", [torch.func.functionalize, torch.vmap])
def test_calls_without_an_operator_are_refused_under_transforms(transform):
    for call in (lambda y: gs.block_norm(2 * y, 1), lambda y: SKETCH.update(2 * y, [2], [1.0])):
        with pytest.raises(TypeError, match="under a transform"):
            transform(call)(normal(1, 10))


def test_freed_storage_reaches_no_kernel():
    X = normal(3, 24)
    X.untyped_storage().resize_(0)  # As a sharded model does with its parameters.
    with pytest.raises(TypeError, match="storage was freed"):
        SKETCH.apply(X)


def test_a_tensor_that_outlived_its_transform_is_read():
    kept = []
    torch.func.grad(lambda X: kept.append(X.detach()) or X.sum())(normal(3, 24))
    assert_is_product(SKETCH.apply(kept[0]), SKETCH, normal(3, 24))


def test_no_tangent_outlives_the_values_that_it_belongs_to():
    forward = torch.autograd.forward_ad
    with forward.dual_level(), pytest.raises(ValueError, match="tangent"):
        SKETCH.apply(np.ones(24), out=forward.make_dual(normal(10), normal(10)))


@pytest.mark.filterwarnings("ignore:apply_parts returns a detached")
def test_watched_parts_keep_their_device_and_precision():
    X = normal(3, 24)
    head = X[:, :4].clone().requires_grad_()
    with pytest.raises(ValueError, match=r"parts\[1\] is on meta"):
        SKETCH.apply_parts([head, X[:, 4:].to("meta")])
    for tail in X[:, 4:], X[:, 4:].tolist(), X[:, 4:].numpy()[::-1].copy()[::-1]:
        with torch.device("meta"):
            Y = SKETCH.apply_parts([head, tail])
        assert_is_product(Y, SKETCH, X)
