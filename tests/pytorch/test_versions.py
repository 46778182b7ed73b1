"""Another release of PyTorch may lack any private name that we use."""

import importlib
import pkgutil
import sys

import pytest

import gpusketch as gs
from tests.pytorch.helpers import SKETCH, A, normal, torch

# isort: split
from torch import func
from torch.fx.experimental.proxy_tensor import make_fx
from torch.testing import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:.*jit.script")
OURS = [
    "operators.torch_library",
    "operators.torch_calls",
    "torch",
    "torch.layer",
    "torch.hadamard",
]


def imported_without(monkeypatch, name):
    """Fresh copies of our modules, for this test alone. PyTorch itself needs the name back."""
    modules = [importlib.import_module(f"gpusketch.{each}").__name__ for each in OURS]
    for module in reversed(modules):
        parent, _, child = module.rpartition(".")
        monkeypatch.delattr(sys.modules[parent], child)
        monkeypatch.delitem(sys.modules, module)
    owner, member = name.split(":")
    with monkeypatch.context() as lacking:
        lacking.delattr(pkgutil.resolve_name(owner), member)
        for module in modules:
            importlib.import_module(module)
    return sys.modules["gpusketch.torch"]


@pytest.mark.parametrize(
    "name",
    [
        "torch._C:_AutoDispatchBelowAutograd",
        "torch.autograd.function:_SingleLevelFunction",
        "torch._functorch.utils:enable_single_level_autograd_function",
        "torch.autograd.forward_ad:_set_fwd_grad_enabled",
        "torch.fx.experimental.symbolic_shapes:guard_scalar",
    ],
)
def test_without_operators_eager_calls_work_and_the_rest_says_why(monkeypatch, name):
    ours, X = imported_without(monkeypatch, name), normal(3, 24)
    layer = ours.SketchLayer(SKETCH)
    with pytest.warns(UserWarning, match="detached"):
        assert_close(SKETCH.apply(X.clone().requires_grad_()), X @ A.T)
    for jacobian in (
        func.jacrev,
        func.jacfwd,
        lambda f: lambda x: torch.autograd.functional.jacobian(f, x),
    ):
        assert_close(jacobian(layer)(X[0]), A)
    assert_close(func.jacrev(ours.hadamard_transform)(X[0, :2]).tolist(), [[1.0, 1.0], [1.0, -1.0]])
    for call in (
        lambda: make_fx(lambda X: layer(X))(X),
        lambda: layer(X.to("meta")),
        lambda: torch.vmap(SKETCH.apply)(X),
    ):
        with pytest.raises((RuntimeError, TypeError), match=f"lacks {name}"):
            call()


def test_calls_do_not_need_to_know_whether_a_transform_is_active(monkeypatch):
    X = normal(3, 24)
    monkeypatch.delattr(torch.utils._python_dispatch, "is_in_torch_dispatch_mode")
    assert_close(SKETCH.apply(X), X @ A.T)
    assert_close(gs.block_norm(X, 1), X.norm(dim=1))
