"""Every transform of PyTorch gives what it gives for a product with the dense matrix."""

import io
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg

import gpusketch as gs
from tests.pytorch.helpers import SKETCH, A, normal, torch

# isort: split
from torch import func
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close

from gpusketch.operators.torch_library import describe
from gpusketch.torch import SketchLayer, hadamard_transform

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*jit\\.", "ignore:Attempted to insert", "ignore::torch.jit.TracerWarning"
)
H = torch.from_numpy(scipy.linalg.hadamard(32, float))
COMPLEX = gs.HashedFourier(24, 10)
C = torch.from_numpy(COMPLEX.to_dense())


@pytest.fixture(autouse=True)
def fresh_compiler():
    torch.compiler.reset()


def compiled(function, **options):
    return torch.compile(function, **{"backend": "aot_eager", "fullgraph": True, **options})


def energy(f):
    return lambda x: f(x).sin().sum()


def gradient(f, x):
    return torch.autograd.grad(energy(f)(x := x.clone().requires_grad_()), x)


class Model(torch.nn.Module):
    def __init__(self, f):
        super().__init__()
        self.f = f

    def forward(self, x):
        return self.f(x.tanh())


def exported(f, X, strict=False):
    rows, file = torch.export.Dim("rows"), io.BytesIO()
    program = torch.export.export(Model(f), (X,), dynamic_shapes=[{0: rows}], strict=strict)
    torch.export.save(program, file)
    return torch.export.load(file).module()


TRANSFORMS = {
    "vmap": lambda f, X: torch.vmap(torch.vmap(f), in_dims=2)(X.T[None]),
    "vmap-grad": lambda f, X: torch.vmap(func.grad(energy(f)))(X),
    "grad-vmap": lambda f, X: func.grad(energy(torch.vmap(f)))(X),
    "grad-grad": lambda f, X: func.grad(energy(func.grad(energy(f))))(X),
    "jvp": lambda f, X: func.jvp(f, (X,), (X.cos(),)),
    "jacfwd-jacfwd": lambda f, X: func.jacfwd(func.jacfwd(energy(f)))(X[0]),
    "jacrev": lambda f, X: func.jacrev(f)(X[0]),
    "hessian": lambda f, X: func.hessian(energy(f))(X[0]),
    "linearize": lambda f, X: func.linearize(f, X)[1](X.cos()),
    "functionalize": lambda f, X: func.functionalize(func.grad(energy(f)))(X),
    "no-grad": lambda f, X: func.grad(lambda X: (X.sum() * torch.no_grad()(f)(X)).sum())(X),
    "batched-gradients": lambda f, X: torch.autograd.functional.jacobian(f, X[0], vectorize=True),
    "make-fx": lambda f, X: make_fx(lambda X: f(X))(X)(X.cos()),
    "make-fx-symbolic": lambda f, X: make_fx(lambda X: f(X), tracing_mode="symbolic")(X)(X[:2]),
    "jit-trace": lambda f, X: torch.jit.trace(Model(f), X)(X.cos()),
    "compile": lambda f, X: gradient(compiled(Model(f), dynamic=True), X),
    "compile-vmap-grad": lambda f, X: compiled(torch.vmap(func.grad(energy(f))))(X),
    "compile-jvp": lambda f, X: compiled(lambda X: func.jvp(f, (X,), (X.cos(),)))(X),
    "export": lambda f, X: gradient(exported(f, X), X[:2]),
    "export-strict-jvp": lambda f, X: func.jvp(exported(f, X, strict=True), (X,), (X.cos(),)),
}
PLAIN = {
    "linearize": lambda f, X: f(X.cos()),
    "make-fx-symbolic": lambda f, X: f(X[:2]),
    "compile": lambda f, X: gradient(Model(f), X),
    "compile-vmap-grad": TRANSFORMS["vmap-grad"],
    "compile-jvp": TRANSFORMS["jvp"],
    "export": lambda f, X: gradient(Model(f), X[:2]),
    "export-strict-jvp": lambda f, X: TRANSFORMS["jvp"](Model(f), X),
}


@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize(
    ("ours", "matrix"),
    [(SketchLayer(SKETCH), A), (lambda x: hadamard_transform(x, 0.5), H[:24, :24] / 2)],
    ids=["layer", "hadamard"],
)
def test_differentiable_calls(name, ours, matrix):
    X, plain = normal(3, 24), PLAIN.get(name, TRANSFORMS[name])
    assert_close(TRANSFORMS[name](ours, X), plain(lambda x: x @ matrix.T, X))


def into(call, X, like):
    out = torch.zeros_like(like)
    call(X, out=out)
    return out


def every_call(X):
    """For X of shape (24, 8)."""
    parts = {"weight": X.T[:, :20].reshape(8, 4, 5), "bias": torch.ones(8, 4, dtype=torch.half)}
    return [
        SKETCH.apply(X.T),
        SKETCH @ X,
        COMPLEX.apply(X, axis=0),
        SKETCH.apply(X, offset=3, backend="reference", dtype=torch.float32),
        SKETCH.adjoint(X[:10], axis=-2, dtype="float32"),
        SKETCH.apply_parts(parts, dtype=np.float32),
        gs.fwht(X[:16], True, axis=0, dtype=np.dtype("f")),
        into(gs.fwht, X, X),
        into(SKETCH.apply, X.T, X[:10].T),
        into(SKETCH.apply_parts, [X.T], X[:10].T),
    ]


def every_product(X):
    return [
        X.T @ A.T,
        A @ X,
        C @ X.to(C.dtype),
        (X @ A[:, 3:11].T).float(),
        (A.T @ X[:10]).float(),
        (X.T[:, :20] @ A[:, :20].T + A[:, 20:].sum(1)).float(),
        (H[:16, :16] @ X[:16] / 4).float(),
        X @ H[:8, :8],
        X.T @ A.T,
        X.T @ A.T,
    ]


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: torch.vmap(f, in_dims=1),
        lambda f: compiled(torch.vmap(f, in_dims=1)),
        lambda f: lambda X: compiled(f, dynamic=True)(X[:, 0]),
        lambda f: lambda X: make_fx(f)(-X[:, 0])(X[:, 0]),
    ],
    ids=["vmap", "compile-vmap", "compile", "make-fx"],
)
def test_detached_calls_with_every_keyword(transform):
    X = normal(24, 2, 8)
    results = transform(every_call)(X)
    batch = torch.vmap(every_product, in_dims=1)(X)
    assert_close(results, batch if results[0].ndim == 3 else [each[0] for each in batch])


def test_meta_tensors():
    X = torch.empty(2, 3, 24, dtype=torch.bfloat16, device="meta", requires_grad=True)
    for layer, dtype in (SketchLayer(SKETCH), torch.float32), (SketchLayer(COMPLEX), torch.cfloat):
        assert (layer(X).shape, layer(X).dtype, layer(X).is_meta) == ((2, 3, 10), dtype, True)
    assert gradient(SketchLayer(SKETCH), X)[0].shape == X.shape
    with torch.device("meta"):
        assert SketchLayer(SKETCH).state_dict()["_extra_state"].is_cpu


def test_opcheck():
    ops, X, text = torch.ops.gpusketch, normal(2, 24, dtype=torch.float32), describe(SKETCH)
    for operator, arguments in [
        (ops.multiply, (X.clone().requires_grad_(), text, False, None)),
        (ops.hadamard_transform, (X.bfloat16().T.requires_grad_(), 0.5)),
    ]:
        torch.library.opcheck(operator, arguments)
    for operator, arguments in [
        (ops.apply, (X.T, describe(COMPLEX), -2, 0, None, "auto")),
        (ops.adjoint, (X[:, :10], text, -1, torch.float16, "auto")),
        (ops.apply_parts, ([X[:, :4].half(), X[:, 4:].double()], text, None, "auto")),
        (ops.fwht, (X.int(), -2, True, None, "auto")),
    ]:
        torch.library.opcheck(operator, arguments, test_utils=["test_schema", "test_faketensor"])


def test_a_compiled_model_follows_its_checkpoint():
    model, other, X = Model(SketchLayer(SKETCH)), gs.SparseSign(24, 10, seed=2**64 - 1), normal(24)
    fast = compiled(model)
    assert_close(fast(X), A @ X.tanh())
    model.load_state_dict(Model(SketchLayer(other)).state_dict())
    assert_close(fast(X), torch.from_numpy(other.to_dense()) @ X.tanh())


def test_a_sketch_may_be_made_or_changed_between_compiled_calls():
    X, run = normal(24), compiled(lambda sketch, X: sketch.apply(X), dynamic=True)
    for sketch in gs.SparseBinary(24, 10, seed=2**64 - 1), gs.SparseBinary(24, 9, p=1.5):
        assert_close(run(sketch, X), torch.from_numpy(sketch.to_dense()) @ X)
    assert_close(compiled(lambda X: gs.SparseSign(24, 10, seed=1).apply(X))(X), A @ X)


@pytest.mark.filterwarnings("ignore:Sparse")
def test_a_sparse_tensor_leaves_the_compiled_graph():
    X, sketch = normal(3, 24), gs.SparseSign(24, 10, seed=808)
    Y = compiled(lambda X: sketch.apply(X), fullgraph=False)(X.to_sparse())
    assert_close(Y, X @ torch.from_numpy(sketch.to_dense()).T)


def test_a_compiled_call_warns_of_a_dropped_gradient():
    X = normal(8).requires_grad_()
    with pytest.warns(UserWarning, match="hadamard_transform"):
        assert not compiled(lambda X: gs.fwht(X))(X).requires_grad


def test_mistakes_are_refused_under_transforms():
    X = normal(2, 3, 24)
    for call, error, message in [
        (lambda x: SKETCH.apply(x, axis=0), ValueError, "X has 3 features"),
        (lambda x: SKETCH.apply(x, axis=2), ValueError, "axis 2"),
        (lambda x: SKETCH.apply(x, out=x[:, :1]), ValueError, r"out has shape \(3, 1\)"),
        (lambda x: SKETCH.apply(x, out=x[:, :10].float()), TypeError, "out has dtype"),
        (lambda x: SKETCH.apply_parts([x, x]), ValueError, "hold 48 features"),
        (lambda x: gs.fwht(x), ValueError, "power of two"),
    ]:
        with pytest.raises(error, match=message):
            torch.vmap(call)(X)
    with pytest.raises(ValueError, match="n_features=24"):
        torch.ops.gpusketch.apply(X, describe(SKETCH), -1, 1, None, "auto")
    with pytest.raises(RuntimeError, match="trace would miss this call"):
        make_fx(lambda x: gs.block_norm(x, 2))(X)


def test_inductor_needs_no_import_of_ours_beforehand():
    script = """
import torch._inductor.config, gpusketch as gs
torch._inductor.config.cpp.vec_isa_ok = False  # Probing the processor would take half a minute.
torch._inductor.config.pattern_matcher = False  # Seconds to set up, for its own operators only.
sketch, X = gs.SparseSign(16, 4), torch.arange(32.0).reshape(2, 16)
f = lambda X: sketch.apply(gs.fwht(X, dtype=torch.bfloat16))
Y = torch.compile(f, fullgraph=True)(X)
assert torch.equal(Y, f(X)) and Y.any()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
