"""Data, and results that are computed without the code under test."""

from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

import gpusketch as gs
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions


def matrix(n_rows=101, n_columns=24, dtype="f8", seed=0):
    return np.random.default_rng(seed).standard_normal((n_rows, n_columns)).astype(dtype)


def sparse_matrix(n_rows=101, n_columns=24):
    X = matrix(n_rows, n_columns)
    return scipy.sparse.csr_array(np.where(X > 0.5, X, 0))


def dense(values):
    return values.toarray() if scipy.sparse.issparse(values) else values


def read(source, **options):
    with open_dataset(source, ReadOptions(**options)) as data:
        return dense(data.take(np.arange(data.n_rows)))


def assert_sketched(Y, X, sketch):
    expected = X @ sketch.to_dense(backend="reference").T
    assert Y.shape == expected.shape
    tolerance = 200 * np.finfo(Y.dtype).eps * np.abs(expected).max(initial=1)
    np.testing.assert_allclose(Y, expected, rtol=0, atol=tolerance)


def assert_embeds(source, X, sketch=None, **options):
    """Returns the output. The reference back end needs no compiling."""
    sketch = sketch or gs.SparseSign(X.shape[-1], 10, seed=3)
    gs.embed(source, sketch, "out.npy", **{"force": True, "backend": "reference", **options})
    assert_sketched(Y := np.load("out.npy"), X, sketch)
    return Y


def refusal(source, n_features=24, **options):
    """The message with which `embed` refuses an input, once it has left nothing behind."""
    before = set(Path().iterdir())
    try:
        gs.embed(
            source, gs.SparseSign(n_features, 4), "no.npy", **{"backend": "reference", **options}
        )
    except ValueError as error:
        message = str(error)
    else:
        raise AssertionError("the input was accepted")
    assert set(Path().iterdir()) == before
    return message


def carried(role="id"):
    return np.load(f"out.npy.{role}.npy").tolist()


def text_file(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def write_ten_x(name, X, genes, cells):
    """Cell Ranger's HDF5 layout, for ``X`` with a row a cell."""
    stored = scipy.sparse.csc_array(X.T)
    with h5py.File(name, "w") as file:
        for part in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{part}"] = getattr(stored, part)
        file["matrix/barcodes"] = np.array(cells, "S")
        file["matrix/features/id"] = np.array(genes, "S")
    return name
