import copy
import io
import pickle
import tracemalloc

import numpy as np
import pytest

import gpusketch as gs
from gpusketch import arrays
from gpusketch.operators.kinds import KINDS

torch = pytest.importorskip("torch")

from gpusketch.torch import SketchLayer  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    "ignore:Sparse", "ignore:ComplexHalf", "ignore:.*jit.script"
)
every_kind = pytest.mark.parametrize("method", KINDS)
SKETCH = gs.SparseSign(24, 10, seed=1)


def normal(*shape, dtype=torch.float64):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


def product(sketch, X):
    """In double precision, by the dense matrix."""
    A = torch.from_numpy(sketch.to_dense())
    dtype = torch.complex128 if A.is_complex() or X.is_complex() else torch.float64
    return X.to(dtype) @ A.to(dtype).T


def assert_is_product(Y, sketch, X):
    expected = product(sketch, X)
    assert type(Y) is torch.Tensor
    tolerance = 30 * torch.finfo(Y.dtype).eps * float(expected.abs().max())
    torch.testing.assert_close(Y.to(expected.dtype), expected, rtol=0, atol=tolerance)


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
    A, y = torch.from_numpy(SKETCH.to_dense()), normal(10, dtype=torch.bfloat16)
    torch.testing.assert_close(SKETCH.adjoint(y), (y.double() @ A).float())
    torch.testing.assert_close(gs.fwht(gs.fwht(y[:8])), 8 * y[:8].float())
    total = torch.zeros(10, dtype=torch.float64)
    SKETCH.update(total, torch.tensor([3]), torch.tensor([2.0]))
    torch.testing.assert_close(total, 2 * A[:, 3])


@every_kind
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_gradcheck_to_second_order(method, dtype):
    layer = SketchLayer(KINDS[method](6, 4))
    X = normal(2, 1, 6, dtype=dtype).requires_grad_()
    assert_is_product(layer(X).detach(), layer.sketch, X.detach())
    assert torch.autograd.gradcheck(layer, X, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(lambda X: layer(X) ** 2, X, fast_mode=True)


@pytest.mark.parametrize("shape", [(24,), (3, 24), (2, 3, 4, 24), (0, 24), (2, 0, 24)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_batch_axes_half_floats_and_changes_in_place(shape, dtype):
    X, twin = (normal(*shape, dtype=dtype).requires_grad_() for _ in range(2))
    Y = SketchLayer(SKETCH)(X).relu_()
    Y.sum().backward()
    product(SKETCH, twin).relu().sum().backward()
    assert (Y.shape, Y.dtype) == ((*shape[:-1], 10), torch.float32)
    torch.testing.assert_close(X.grad, twin.grad)


def test_function_transforms():
    layer, A, X = SketchLayer(SKETCH), torch.from_numpy(SKETCH.to_dense()), normal(24, 5)
    torch.testing.assert_close(torch.vmap(layer, in_dims=1)(X), (A @ X).T)
    torch.testing.assert_close(torch.func.jacrev(layer)(X[:, 0]), A)
    hessian = torch.func.hessian(lambda x: layer(x).square().sum() / 2)
    torch.testing.assert_close(hessian(X[:, 0]), A.T @ A)


def test_inside_a_compiled_model():
    X = normal(3, 24).requires_grad_()
    model = torch.nn.Sequential(torch.nn.Tanh(), SketchLayer(SKETCH))
    assert_is_product(torch.compile(model, backend="eager")(X).detach(), SKETCH, X.detach().tanh())


def test_checkpoints_carry_the_sketch():
    model, file = torch.nn.Sequential(SketchLayer(SKETCH), torch.nn.Linear(10, 2)), io.BytesIO()
    assert pickle.loads(pickle.dumps(model))[0].sketch == copy.deepcopy(model)[0].sketch == SKETCH
    torch.save(model.half().state_dict(), file)
    state = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    model[0] = SketchLayer(gs.SparseSign(24, 10, seed=99))
    model.load_state_dict(state)
    assert model[0].sketch == SKETCH
    with pytest.raises(ValueError, match=r"shape \(10, 24\)"):
        SketchLayer(gs.SparseSign(24, 11)).load_state_dict(model[0].state_dict())
    text = bytes(state["0._extra_state"].tolist()).replace(b'"seed": 1', b'"seed": 2')
    with pytest.raises(ValueError, match="fingerprint"):
        model[0].set_extra_state(torch.tensor(list(text)))


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be a Sketch"):
        SketchLayer(np.eye(3))
    with pytest.raises(TypeError, match="must be a tensor"):
        SketchLayer(SKETCH)(np.ones(24))
    with pytest.raises(ValueError, match=r"shape \(2, 3, 23\).*n_features=24"):
        SketchLayer(SKETCH)(normal(2, 3, 23))
