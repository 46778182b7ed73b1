"""ShiftedSign's parameters and structure, and that the structure costs no accuracy."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.spatial.distance import pdist
from scipy.stats import chisquare

import gpusketch as gs
from tests.operators.catalog import assert_close, dense, normal

N, M, D = 4096, 256, 4
L = M // D


def both(n, m, d, seed):
    return gs.ShiftedSign(n, m, d, seed=seed), gs.SparseSign(n, m, nnz_per_column=d, seed=seed)


def test_nonzeros_a_column_go_by_position_or_keyword_and_fit_small_m():
    assert gs.ShiftedSign(100, 20, 3) == gs.ShiftedSign(100, 20, nnz_per_column=3)
    assert [gs.ShiftedSign(100, m).nnz_per_column for m in (1, 3, 4, 20)] == [1, 3, 4, 4]
    for d in (0, 21):
        with pytest.raises(ValueError, match="nnz_per_column"):
            gs.ShiftedSign(100, 20, d)


@pytest.mark.parametrize(("m", "d"), [(24, 4), (23, 5), (7, 7), (9, 1)])
def test_a_block_lands_on_one_shifted_run_of_each_segment(m, d):
    length = m // d
    A = dense(gs.ShiftedSign(40 * length, m, d))
    assert set(np.unique(A * np.sqrt(d)).round(12)) <= {-1, 0, 1}
    for segment in np.array_split(A, d):
        assert (np.count_nonzero(segment, axis=0) == 1).all()
        places = abs(segment).argmax(axis=0).reshape(-1, length)
        assert (np.diff(places) % len(segment) == 1).all()


def test_shifts_and_signs_are_uniform_and_independent():
    # The same feature of 20,000 blocks, in a long segment and a short one, and its neighbour.
    sketch, columns = gs.ShiftedSign(2**40 - 1, 7, 2), 2**39 // 3 * 3 + 3 * np.arange(20_000)
    first, second = sketch.columns(columns), sketch.columns(columns + 1)
    cells = 3 * abs(first[:4]).argmax(axis=0) + abs(first[4:]).argmax(axis=0)
    for segment in (first[:4], first[4:], second[:4], np.roll(first[:4], 1, axis=1)):
        cells = 2 * cells + (segment.sum(axis=0) > 0)
    assert chisquare(np.bincount(cells, minlength=12 * 16)).pvalue > 1e-3


def aimed_inputs():
    """Sixteen unit vectors of each family."""
    j, k = np.arange(N), np.arange(16)[:, None]
    families = {
        "two whole blocks": j // (2 * L) == k,
        "half of the blocks": (j // L + k) % 32 < 16,
        "a run across two blocks": (j - L // 2) // L == k,
        "a comb of stride L": j % L == k,
        "a comb of stride L + 1": j % (L + 1) == k,
        "teeth in a few blocks": (j % L == k) & (j // L % 8 == 0),
        "blocks a sign word apart": j // L % 32 == k,
        "alternating signs": (-1) ** j * (j // (4 * L) == k),
    }
    X = np.vstack(list(families.values())).astype(np.float32)
    return list(families), X / np.linalg.norm(X, axis=1, keepdims=True)


def test_inputs_aimed_at_the_structure_fare_no_worse_than_with_sparse_signs():
    names, X = aimed_inputs()
    norms = [[(s.apply(X) ** 2).sum(axis=1) for s in both(N, M, D, seed)] for seed in range(150)]
    errors = np.transpose(norms, (2, 0, 1)).reshape(len(names), -1, 2) - 1
    # A deviation from 2400 draws is good to about 2%, and to 5% where collisions are rare.
    for name, (shifted, sparse) in zip(names, errors.transpose(0, 2, 1), strict=True):
        assert abs(shifted.mean()) < 0.01, name
        assert shifted.std() < 1.1 * min(sparse.std(), np.sqrt(2 / M)), name
        assert np.quantile(abs(shifted), 0.99) < 1.15 * np.quantile(abs(sparse), 0.99), name


@pytest.mark.parametrize(
    ("d", "columns"),
    [(4, np.arange(128)), (8, np.arange(64)), (4, 64 * np.arange(64)), (4, 32 + np.arange(64))],
    ids=["two blocks", "two blocks at d = 8", "a comb", "two half blocks"],
)
def test_coordinate_subspaces_keep_their_shape(d, columns):
    """Signs shared within a block would make two whole blocks singular now and then."""
    draws = [[s.columns(columns) for s in both(N, M, d, seed)] for seed in range(40)]
    values = np.linalg.svd(draws, compute_uv=False)
    least, greatest = values[..., -1], values[..., 0]
    assert least[:, 0].min() > 0.9 * least[:, 1].min()
    shifted, sparse = np.median(greatest / least, axis=0)
    assert shifted < 1.05 * sparse


@pytest.mark.parametrize("name", ["citeseer.npz", "mnist_5k.csv.gz", "cells.mtx.gz"])
def test_public_data_fares_no_worse_than_with_sparse_signs(shared_data, name):
    read = {
        "citeseer.npz": lambda path: scipy.sparse.load_npz(path).tocsr()[:200].toarray(),
        "mnist_5k.csv.gz": lambda path: np.loadtxt(path, delimiter=",", max_rows=200)[:, :-1],
        "cells.mtx.gz": lambda path: scipy.io.mmread(path).T.tocsr()[:200].toarray(),
    }
    X = np.unique(read[name](shared_data / name).astype(np.float32), axis=0)
    distances = pdist(X)
    worst = [
        [abs(pdist(s.apply(X)) / distances - 1).max() for s in both(X.shape[1], M, D, seed)]
        for seed in range(25)
    ]
    shifted, sparse = np.median(worst, axis=0)
    assert shifted < 1.1 * sparse


def test_a_far_update_draws_its_own_columns_alone():
    sketch, indices = gs.ShiftedSign(2**40 - 1, 1001), [2**40 - 2, 5, 2**39, 5]
    deltas = normal((2, 4))
    expected = deltas @ sketch.columns(indices, backend="reference").T
    assert_close(sketch.update(np.zeros((2, 1001)), indices, deltas), expected)
