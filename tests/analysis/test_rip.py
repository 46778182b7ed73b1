import itertools

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.operators.kinds import KINDS


@pytest.mark.parametrize("method", KINDS)
@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_reported_vectors_bear_out_the_bound(method, p):
    sketch = KINDS[method](50, 20)
    found = gs.rip_lower_bound(sketch, 4, p=p, n_starts=3)
    for x, ratio in [(found.shrunk, found.min), (found.stretched, found.max)]:
        assert np.count_nonzero(x) <= 4
        assert np.linalg.norm(x, p) == pytest.approx(1)
        assert np.linalg.norm(sketch.to_dense() @ x, p) == pytest.approx(ratio)
    assert found.distortion == found.max / found.min > 1


@pytest.mark.parametrize("kind", [gs.Gaussian, gs.SparseSign, gs.HashedFourier])
def test_nears_the_exact_constant_from_below(kind):
    sketch = kind(30, 16)
    A, supports = sketch.to_dense(), np.array(list(itertools.combinations(range(30), 3)))
    gram = (A.conj().T @ A).real
    exact = np.abs(np.linalg.eigvalsh(gram[supports[:, :, None], supports[:, None]]) - 1).max()
    assert 0.9 * exact <= gs.rip_lower_bound(sketch, 3).eps <= exact + 1e-12


@pytest.mark.parametrize("p", [1, 1.5, 3])
def test_finds_columns_that_share_their_one_row(p):
    found = gs.rip_lower_bound(gs.SparseBinary(2000, 20, nnz_per_column=1, p=p), 40)
    assert found.min < 1e-12
    assert found.distortion > 1e12
    assert found.max == pytest.approx(40 ** (1 - 1 / p))


def test_beats_random_vectors():
    sketch, rng = gs.SparseBinary(2000, 400, p=1.5), np.random.default_rng(0)
    X = rng.permuted(np.pad(rng.choice([-1.0, 1.0], (500, 8)), [(0, 0), (0, 1992)]), axis=1)
    ratios = np.linalg.norm(sketch.apply(X), 1.5, axis=1) / 8 ** (1 / 1.5)
    found = gs.rip_lower_bound(sketch, 8)
    assert found.min < ratios.min() - 0.1
    assert found.max > ratios.max() + 0.05


def test_bad_arguments():
    with pytest.raises(ValueError, match="nearest valid value is 9"):
        gs.rip_lower_bound(gs.SparseSign(9, 4), 10)
    with pytest.raises(ValueError, match="gives no norm"):
        gs.rip_lower_bound(gs.SparseSign(9, 4), 2, p=0.9)
    with pytest.raises(MemoryError, match="a search over"):
        gs.rip_lower_bound(gs.SparseSign(2**39, 4), 2)
