""".npy, .npz, .fvecs, and arrays that the caller holds."""

import io
import zipfile
from pathlib import Path

import dask.array as da
import h5py
import ml_dtypes
import numpy as np
import pytest
import scipy.sparse
import zarr

import gpusketch as gs
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.writing.stores import npy_header
from tests.datasets.helpers import assert_embeds, carried, matrix, read, refusal, sparse_matrix


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(1, 1), (101, 24), (3, 5000), (5000, 3), (70, 2100), (0, 24)])
def test_npy_in_either_order(order, shape):
    X = matrix(*shape)
    np.save("x.npy", np.asarray(X, order=order))
    assert_embeds("x.npy", X)
    if len(X):
        assert_embeds("x.npy", X.T, transpose=True)


@pytest.mark.parametrize(
    ("stored", "result"),
    [("f2", "f4"), ("f4", "f4"), (">f4", "f4"), ("f8", "f8"), ("c8", "c8"), (">c16", "c16"),
     ("?", "f4"), ("u1", "f4"), ("i2", "f4"), ("i4", "f8"), (">i8", "f8")],
)  # fmt: skip
def test_precision_follows_the_input(stored, result):
    X = (abs(matrix() * 20) // 7).astype(stored)
    np.save("x.npy", X)
    assert assert_embeds("x.npy", X).dtype == result


def test_a_vector_gives_a_vector():
    x = matrix(1, 3000)[0]
    np.save("x.npy", x)
    assert_embeds("x.npy", x)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", "CF")
def test_dense_npz(save, order):
    X = np.asarray(matrix(), order=order)
    save("one.npz", X=X, y=X[:, 0])
    save("two.npz", X=X, Z=2 * X)
    assert_embeds("one.npz", X)
    assert_embeds("one.npz", X.T, transpose=True)
    assert_embeds("two.npz", 2 * X, dataset="Z")
    assert "'X', 'Z'; choose one with --dataset" in refusal("two.npz")
    assert "no dataset 'W'" in refusal("two.npz", dataset="W")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr"])
def test_sparse_npz(layout):
    X = sparse_matrix()
    scipy.sparse.save_npz("x.npz", X.asformat(layout))
    assert_embeds("x.npz", X.toarray())
    assert_embeds("x.npz", X.toarray().T, transpose=True)
    assert_embeds("x.npz", X.toarray()[:, 1:-1], drop=[0, -1])


def test_a_wide_sparse_file_stays_sparse():
    n, columns = 2**39, np.array([5, 2**33, 2**39 - 1])
    scipy.sparse.save_npz(
        "x.npz", scipy.sparse.csr_array(([1.0, 2, 3], columns, [0, 2, 3]), (2, n))
    )
    sketch = gs.SparseSign(n - 1, 16)
    gs.embed("x.npz", sketch, "out.npy", drop=0)
    expected = np.array([[1, 2, 0], [0, 0, 3]]) @ sketch.columns(columns - 1).T
    np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-12)


def test_a_sparse_index_out_of_range_names_the_file():
    X = sparse_matrix()
    X.indices[-1] = 24
    scipy.sparse.save_npz("x.npz", X)
    message = refusal("x.npz")
    assert "x.npz" in message
    assert "index 24 is out of range" in message


def write_vectors(name, X):
    rows = (np.int32(len(row)).tobytes() + row.tobytes() for row in X)
    Path(name).write_bytes(b"".join(rows))


@pytest.mark.parametrize(
    ("name", "dtype"), [("x.fvecs", "f4"), ("x.IVECS", "i4"), ("x.bvecs", "u1")]
)
def test_vector_files(name, dtype):
    X = abs(matrix(n_columns=23) * 20).astype(dtype)
    write_vectors(name, X)
    assert_embeds(name, X)


def test_damaged_vector_files():
    X = matrix(dtype="f4")
    write_vectors("cut.fvecs", X)
    Path("cut.fvecs").write_bytes(Path("cut.fvecs").read_bytes()[:-6])
    assert "cut.fvecs, row 100, column 22 is missing" in refusal("cut.fvecs")
    write_vectors("ragged.fvecs", [*X[:50], X[50, :-1], np.append(X[51], X[0, 0])])
    assert "ragged.fvecs, row 50 has 23 columns" in refusal("ragged.fvecs")
    Path("huge.fvecs").write_bytes(np.int32(2**31 - 1).tobytes() + bytes(96))
    assert "claims rows of 2,147,483,647" in refusal("huge.fvecs")


@pytest.mark.parametrize(
    ("order", "place"), [("C", "row 100, column 21"), ("F", "row 98, column 23")]
)
def test_a_truncated_npy_names_the_first_missing_entry(order, place):
    np.save("x.npy", np.asarray(matrix(), order=order))
    Path("x.npy").write_bytes(Path("x.npy").read_bytes()[:-20])
    assert f"x.npy, {place} is missing" in refusal("x.npy")


def test_an_absurd_header_is_refused():
    content = npy_header((10**15, 24), np.dtype("f4")) + bytes(96)
    Path("x.npy").write_bytes(content)
    with zipfile.ZipFile("x.npz", "w") as archive:
        archive.writestr("X.npy", content)
    for name in ("x.npy", "x.npz"):
        assert "96,000,000,000,000,000 bytes, and there are 96" in refusal(name)


def test_a_damaged_archive_is_refused():
    np.savez("x.npz", matrix())
    content = bytearray(Path("x.npz").read_bytes())
    Path("cut.npz").write_bytes(content[:5000])
    content[5000] ^= 1
    Path("flipped.npz").write_bytes(content)
    assert "cut.npz is truncated" in refusal("cut.npz")
    assert "CRC" in refusal("flipped.npz")


class Tripwire:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_objects_are_never_unpickled():
    objects = np.array([[Tripwire()] * 24], object)
    np.save("x.npy", objects)
    np.savez("x.npz", objects)
    np.savez("sparse.npz", format=objects, shape=[1, 24], data=[1.0])
    for name in ("x.npy", "x.npz", "sparse.npz"):
        assert "pickled" in refusal(name)


def test_what_is_no_table_is_refused():
    np.save("cube.npy", np.zeros((2, 4, 6)))
    np.save("text.npy", np.array([["a"]]))
    Path("empty.npy").touch()
    Path("folder").mkdir()
    Path("book.xlsx").write_bytes(b"PK\x03\x04" + bytes(40))
    assert "reshape it to (2, 24)" in refusal("cube.npy")
    assert "dtype <U1" in refusal("text.npy")
    assert "is empty" in refusal("empty.npy")
    assert "not a Zarr store" in refusal("folder")
    assert "no format that gpusketch reads" in refusal("book.xlsx")
    assert "--column does not apply" in refusal("cube.npy", column="a")


def test_the_content_decides_where_the_extension_does_not():
    X, content = matrix(), io.BytesIO()
    np.save(content, X)
    for name in ("X.NPY", "features"):
        Path(name).write_bytes(content.getvalue())
        assert_embeds(name, X)


def test_columns_are_dropped_or_carried_by_position():
    X = matrix(70, 2100)
    X[:, 3] = np.arange(70) * 2
    X[:, 2000] = np.nan
    np.save("x.npy", X)
    assert_embeds("x.npy", np.delete(X, [0, 1, 2000], 1), drop=[2000, 0, "1"])
    assert_embeds("x.npy", np.delete(X, [3, 2000], 1), id_column=3, drop=-100)
    assert carried() == list(range(0, 140, 2))
    assert "row 0, column 2000 is NaN" in refusal("x.npy", 2098, drop=[0, 1])
    assert "its columns are 0 to 2099" in refusal("x.npy", drop=2100)


def test_several_files_are_one_dataset():
    X = matrix(dtype="f4").astype("f8")
    np.save("a.npy", X[:30].astype("f4"))
    np.save("b.npy", X[:0])
    np.savetxt("c.csv", X[30:31], delimiter=",")
    scipy.sparse.save_npz("d.npz", scipy.sparse.csr_array(X[31:]))
    assert assert_embeds(["a.npy", "b.npy", "c.csv"], X[:31]).dtype == "f8"
    assert_embeds(["a.npy", "b.npy", "c.csv", Path("d.npz")], X)
    with open_dataset(["a.npy", "c.csv", "d.npz"]) as data:
        np.testing.assert_array_equal(data.take([0, 30, 100]).toarray(), X[[0, 30, 100]])
    np.save("narrow.npy", X[:, 1:])
    assert "narrow.npy has 23 features, but a.npy has 24" in refusal(["a.npy", "narrow.npy"])


def test_bfloat16_is_sketched_as_float32():
    X = matrix().astype(ml_dtypes.bfloat16)
    assert assert_embeds(X, X.astype("f4")).dtype == "f4"
    assert_embeds(X, X[:, 1:].astype("f4"), id_column=0)
    X[7, 3] = np.nan
    assert "row 7, column 3 is NaN" in refusal(X)


def mapped(X, mode):
    np.save("x.npy", X if mode != "c" else 0 * X)
    array = np.load("x.npy", mmap_mode=mode)
    if mode == "c":
        array[:] = X  # Changes that exist in memory alone.
    return array


def in_hdf5(X):
    return h5py.File(io.BytesIO(), "w").create_dataset("x", data=X, chunks=(16, 8))


HOLDERS = {
    "numpy": lambda X: X,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "list": lambda X: X.tolist(),
    "mapped": lambda X: mapped(X, "r"),
    "mapped and changed": lambda X: mapped(X, "c"),
    "coo": scipy.sparse.coo_matrix,
    "h5py": in_hdf5,
    "zarr": lambda X: zarr.array(X, chunks=(16, 8)),
    "dask": lambda X: da.from_array(X, chunks=(16, 8)),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_arrays_in_hand(holder):
    X = matrix()
    assert_embeds(HOLDERS[holder](X), X)
    np.testing.assert_array_equal(read(HOLDERS[holder](X), transpose=True), X.T)
