import logging

import pytest
import scipy.linalg

import gpusketch as gs
from tests.pytorch.helpers import normal, torch

# isort: split
from torch.testing import assert_close

from gpusketch.torch import TrakProjector, hadamard_transform
from gpusketch.torch.hadamard import _by_butterflies

H = torch.from_numpy(scipy.linalg.hadamard(64, float))


@pytest.mark.parametrize("shape", [(1,), (2, 3, 64), (5, 37), (0, 6), (3, 0)])
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.complex128])
def test_hadamard_transform_pads_scales_and_keeps_the_dtype(shape, dtype):
    x, n = normal(*shape, dtype=dtype).requires_grad_(), shape[-1]
    matrix = H[:n, :n].to(torch.promote_types(dtype, H.dtype)) / 8
    y = hadamard_transform(x, scale=1 / 8)
    assert_close(y, (x.to(matrix.dtype) @ matrix).to(dtype))
    y.mul_(1).backward(weights := x.detach().flip(-1))
    assert_close(x.grad, (weights.to(matrix.dtype) @ matrix).to(dtype))


def test_devices_without_our_kernels_get_the_same_transform():
    x = normal(64, 3).T
    assert_close(_by_butterflies(x, 0.5), x @ H / 2)
    assert_close(_by_butterflies(x.half(), 1), (x.half().double() @ H).half())


def test_hadamard_transform_refuses_what_it_would_get_wrong():
    with pytest.raises(TypeError, match="int64"):
        hadamard_transform(torch.arange(4))
    with pytest.raises(TypeError, match="no gradient"):
        hadamard_transform(normal(4), torch.ones((), requires_grad=True))


def test_the_projector_has_entries_of_unit_variance_and_a_matrix_for_each_model():
    projector, units = TrakProjector(500, 64, seed=5), torch.eye(500, dtype=torch.float16)
    first, second = projector.project(units, 0), projector.project(units, model_id=1)
    assert_close(first, 8 * torch.from_numpy(gs.ShiftedSign(500, 64, seed=5).to_dense()).T.float())
    assert_close(second.square().mean(), torch.tensor(1.0))
    assert abs((first * second).mean()) < 0.1
    assert projector.sketch(1) != TrakProjector(500, 64, seed=6).sketch(0)
    grads = {"w": units[:, :499].reshape(500, 1, 499), "b": units[:, 499].float().requires_grad_()}
    assert_close(projector.project(grads, 1), second)
    with pytest.raises(ValueError, match="inner products"):
        TrakProjector(500, 64, method="cauchy")


def test_the_real_traker_runs_end_to_end(tmp_path):
    trak = pytest.importorskip("trak")
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(100, 30), torch.nn.Tanh(), torch.nn.Linear(30, 3))
    X, labels, n = torch.randn(12, 100), torch.arange(12) % 3, 3123

    def scores(projector, folder):
        traker = trak.TRAKer(
            model,
            "image_classification",
            train_set_size=12,
            save_dir=tmp_path / folder,
            device="cpu",
            projector=projector,
            use_half_precision=False,
            logging_level=logging.ERROR,
            lambda_reg=0.1,
        )
        traker.load_checkpoint(model.state_dict(), model_id=1)
        traker.featurize((X, labels), num_samples=12)
        traker.finalize_features()
        traker.start_scoring_checkpoint("test", model.state_dict(), model_id=1, num_targets=12)
        traker.score((X, labels), num_samples=12)
        return torch.tensor(traker.finalize_scores("test"))

    class Dense(TrakProjector):
        def project(self, grads, model_id):
            matrix = torch.from_numpy(self.sketch(model_id).to_dense()).float()
            return trak.utils.vectorize(grads, device="cpu").detach() @ matrix.T * 256**0.5

    ours = scores(TrakProjector(n, 256), "ours")
    assert_close(ours, scores(Dense(n, 256), "dense"), atol=1e-3 * ours.abs().max(), rtol=0)
    assert ours.argmax(dim=0).tolist() == list(range(12))  # Each sample explains itself best.
