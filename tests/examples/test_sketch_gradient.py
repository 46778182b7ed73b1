import pytest

import gpusketch as gs

torch = pytest.importorskip("torch")

from examples import sketch_gradient  # noqa: E402


@pytest.mark.parametrize("kind", [gs.SparseSign, gs.HashedHadamard])
def test_layers_sum_to_the_sketch_of_the_whole_gradient(kind):
    torch.manual_seed(0)
    model = torch.nn.Sequential(torch.nn.Linear(5, 4), torch.nn.Tanh(), torch.nn.Linear(4, 2))
    model[0].bias.requires_grad_(False)
    model(torch.randn(5)).sum().backward()
    parts = [torch.zeros_like(p) if p.grad is None else p.grad for p in model.parameters()]
    whole, sketch = torch.nn.utils.parameters_to_vector(parts), kind(34, 12)
    expected = torch.from_numpy(sketch.to_dense()).float() @ whole
    torch.testing.assert_close(sketch_gradient.sketch_gradient(sketch, model), expected)


def test_the_sketched_cosine_is_near_the_true_one(capsys):
    sketch_gradient.main()
    whole, sketched = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert whole > 0.5
    assert sketched == pytest.approx(whole, abs=0.04)
