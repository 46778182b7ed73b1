"""Offsets past 2^31 and 2^32 elements, from the last blocks of huge launches."""

import numpy as np
import pytest

import gpusketch as gs

N_ROWS, WIDTH = 2**18 + 2**10, 2**14
SKETCH = gs.SparseSign(WIDTH, 256, nnz_per_column=1)


def shorten_the_blocks(rig, monkeypatch):
    """Plan for a device so large that each block has few bands."""
    limits = rig.module("launch").limits()._replace(multiprocessors=4200)
    monkeypatch.setattr(rig.module("sparse"), "limits", lambda: limits)


def assert_last_row(found, expected):
    np.testing.assert_allclose(found[-1:].get(), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("sketch", "kernel"),
    [
        (SKETCH, "sparse_tiled"),
        (gs.SparseSign(2**36, 256, nnz_per_column=1), "sparse_stream"),
        (gs.SparseSign(2**36, 256, nnz_per_column=2), "sparse_batched"),
        (gs.SparseSign(WIDTH, 2**16 + 1, nnz_per_column=1), "add_runs"),
    ],
    ids=repr,
)
def test_the_last_row_of_a_huge_input(rig, sketch, kernel):
    """Few rows that lie far apart: the kernels multiply by the pitch all the same."""
    row = rig.random.normal(size=(1, 200)).astype(np.float16)
    X = rig.far_rows(np.pad(row, [(0, 0), (0, WIDTH - 200)]), N_ROWS)[:, :200][::-16400][::-1]
    Y = sketch.apply(X, offset=0)
    assert not rig.machine or kernel in rig.machine.launches
    assert_last_row(Y, sketch.apply(row, offset=0, backend="reference"))


def test_the_last_block_of_a_huge_launch(rig, monkeypatch):
    shorten_the_blocks(rig, monkeypatch)
    row = rig.random.normal(size=(1, WIDTH)).astype(np.float16)
    with rig.last_blocks(only="sparse_tiled"):
        Y = SKETCH.apply(rig.far_rows(row, N_ROWS))
    assert_last_row(Y, SKETCH.apply(row, backend="reference"))


def test_the_last_features_of_a_huge_tall_input(rig):
    rows = rig.random.normal(size=(1, 2**20)).astype(np.float16)
    A, sketch = rig.far_rows(rows, 4100)[:, :8], gs.SparseSign(4100, 16, nnz_per_column=2)
    expected = sketch.apply(rows[:, :8], axis=0, offset=4099, backend="reference")
    np.testing.assert_allclose((sketch @ A).get(), expected, atol=1e-3)


@pytest.mark.parametrize("operation", ["apply", "adjoint"])
def test_the_last_row_of_a_huge_result(rig, monkeypatch, operation):
    width, n_rows = 2048, 2**20 + 2**10
    sketch = gs.SparseSign(*((8, width) if operation == "apply" else (width, 8)))
    run, row = getattr(sketch, operation), rig.random.normal(size=(1, 8)).astype(np.float32)
    shorten_the_blocks(rig, monkeypatch)
    with rig.last_blocks(2, only="sparse_(tiled|adjoint)"):
        result = run(rig.far_rows(row, n_rows))
    assert_last_row(result, run(row, backend="reference"))
