import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.operators.kinds import KINDS
from tests.pytorch.helpers import SKETCH, A, assert_is_product, normal, product, torch

# isort: split
from gpusketch.torch import SketchLayer

pytestmark = pytest.mark.filterwarnings("ignore:.*jit.script", "ignore:torch.distributed is")
every_kind = pytest.mark.parametrize("method", KINDS)
RELEASED = Path(__file__).with_name("released")
"""Written by release 0.1.0, from a layer of `SAVED`."""
SAVED = gs.HashedFourier(6, 4, seed=7, real_output=True)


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


def test_the_adjoint_has_gradients_too():
    Y = normal(3, 10).requires_grad_()
    torch.testing.assert_close(SketchLayer(SKETCH).adjoint(Y), Y @ A)
    assert torch.autograd.gradcheck(SketchLayer(SKETCH).adjoint, Y, fast_mode=True)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_keep_dtype_fits_a_half_precision_model(dtype):
    layer, X = SketchLayer(SKETCH, keep_dtype=True), normal(3, 24, dtype=dtype).requires_grad_()
    assert torch.equal(layer(X), SketchLayer(SKETCH)(X).to(dtype))
    model = torch.nn.Sequential(layer, torch.nn.ReLU(inplace=True), torch.nn.Linear(10, 2))
    model.to(dtype)(X).sum().backward()
    expected = ((X.double() @ A.T > 0) * model[2].weight.double().sum(0)) @ A
    torch.testing.assert_close(X.grad.double(), expected, atol=0.02, rtol=0)
    assert layer(X.to(torch.int8)).dtype == torch.float32
    assert SketchLayer(gs.HashedFourier(24, 10), keep_dtype=True)(X).dtype == torch.complex64


@pytest.mark.parametrize(("keep", "dtype"), [(False, torch.float32), (True, torch.bfloat16)])
def test_autocast(keep, dtype):
    first, layer = torch.nn.Linear(4, 24), SketchLayer(SKETCH, keep)
    with torch.autocast("cpu"):
        hidden = first(normal(3, 4, dtype=torch.float32))
        Y = layer(hidden)
    Y.sum().backward()
    torch.testing.assert_close(Y, product(SKETCH, hidden).to(dtype))
    torch.testing.assert_close(first.bias.grad, 3 * A.sum(0).float(), atol=0.1, rtol=0)


def test_released_pickles_and_checkpoints_load():
    unpickled = pickle.loads((RELEASED / "layer.pickle").read_bytes())
    loaded = SketchLayer(gs.SparseSign(6, 4))
    loaded.load_state_dict(torch.load(RELEASED / "state.pt", weights_only=True))
    for layer in unpickled, loaded:
        assert layer.sketch == SAVED
        assert layer(torch.arange(6.0).half()).dtype == torch.float32
        assert layer(torch.arange(6.0)).tolist() == pytest.approx(
            [-4, -7.7942286, -2.25, 0], abs=1e-5
        )
    assert b"gpusketch.torch.layer" not in pickle.dumps(unpickled)


def test_distributed_checkpoints_load_into_any_seed(tmp_path):
    import torch.distributed.checkpoint as dcp

    dcp.save(SketchLayer(gs.SparseSign(6, 4, seed=3)).state_dict(), checkpoint_id=tmp_path)
    layer = SketchLayer(gs.SparseSign(6, 4, seed=12345))
    dcp.load(state := layer.state_dict(), checkpoint_id=tmp_path)
    layer.load_state_dict(state)
    assert layer.sketch == gs.SparseSign(6, 4, seed=3)


def test_a_released_distributed_checkpoint_loads_into_an_entry_of_its_length(tmp_path):
    import torch.distributed.checkpoint as dcp

    dcp.save(torch.load(RELEASED / "state.pt"), checkpoint_id=tmp_path)
    layer = SketchLayer(gs.SparseSign(6, 4))
    saved = dcp.FileSystemReader(tmp_path).read_metadata().state_dict_metadata
    state = layer.state_dict()
    state["_extra_state"].resize_(saved["_extra_state"].size)
    dcp.load(state, checkpoint_id=tmp_path)
    layer.load_state_dict(state)
    assert layer.sketch == SAVED


def test_a_sparse_gradient_flows_back():
    X = normal(3, 24).requires_grad_()
    table = SketchLayer(SKETCH)(X)
    torch.nn.functional.embedding(torch.tensor([1]), table, sparse=True).sum().backward()
    torch.testing.assert_close(X.grad, torch.outer(torch.tensor([0, 1, 0]), A.sum(0)))
