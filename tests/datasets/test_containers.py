"""HDF5, .h5ad, Zarr and Parquet."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

from gpusketch.datasets.reading.formats import columnar, parquet
from gpusketch.datasets.reading.opening import open_dataset
from tests.datasets.helpers import assert_embeds, carried, matrix, refusal, sparse_matrix

CELLS = [f"cell-é{k}" for k in range(101)]


@pytest.mark.parametrize("chunks", [None, (7, 24), (101, 2)])
def test_hdf5(chunks):
    X = matrix(dtype=">f4")
    with h5py.File("x.H5", "w") as file:
        file.create_dataset("run/train", data=X, chunks=chunks)
        file["labels"], file["note"] = np.arange(101), "text"
    assert_embeds("x.H5", X)
    assert_embeds("x.H5", X.T, transpose=True)
    with h5py.File("x.H5", "a") as file:
        file["test"] = X[:5]
    assert "'run/train', 'test'; choose one with --dataset" in refusal("x.H5")
    assert "has no dataset 'run'" in refusal("x.H5", dataset="run")
    assert_embeds("x.H5", X, dataset="/run/train")


@pytest.mark.parametrize("version", [2, 3])
def test_zarr(version):
    X = matrix()
    zarr.create_array("x.zarr", data=X, chunks=(16, 10), zarr_format=version)
    zarr.open_group("store", mode="w", zarr_format=version).create_array("a/b", data=X)
    assert_embeds("x.zarr", X)
    assert_embeds("store", X)
    assert_embeds("store", X.T, dataset="a/b", transpose=True)


@pytest.mark.parametrize(
    "change", [{"filters": [{"id": "pickle"}]}, {"compressor": {"id": "pickle"}}]
)
def test_a_zarr_pickle_codec_is_not_run(change):
    zarr.create_array("x.zarr", data=matrix(), zarr_format=2)
    metadata = Path("x.zarr/.zarray")
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | change))
    assert "pickle" in refusal("x.zarr")


def test_absurd_or_truncated_containers_are_refused():
    with h5py.File("huge.h5", "w") as file:
        file.create_dataset("x", (10**13, 24), "f4", chunks=(10, 24))
    zarr.create_array("huge.zarr", shape=(10**13, 24), dtype="f4", chunks=(10, 24))
    for name in ("huge.h5", "huge.zarr"):
        assert "claims the shape (10000000000000, 24)" in refusal(name)
    with h5py.File("x.h5", "w") as file:
        file["x"] = matrix()
    pd.DataFrame(matrix()).to_parquet("x.parquet")
    for path in map(Path, ("x.h5", "x.parquet")):
        path.write_bytes(path.read_bytes()[:-100])
        assert f"{path} is truncated" in refusal(path)


def write_annotated(root, X, layout):
    """AnnData's layout on disk, which is the same in HDF5 and Zarr."""

    def put(key, values):
        if isinstance(root, h5py.File):
            root[key] = values
        else:
            root.create_array(
                key, data=np.asarray(values, "T" if isinstance(values, list) else None)
            )

    if layout == "dense":
        put("X", X.toarray())
    else:
        for part in ("data", "indices", "indptr"):
            put(f"X/{part}", getattr(X.asformat(layout), part))
        root["X"].attrs.update({"encoding-type": f"{layout}_matrix", "shape": X.shape})
    put("obsm/pca", X.toarray()[:, :5])
    put("obs/barcode", CELLS)
    put("obs/kind/categories", ["B", "T"])
    put("obs/kind/codes", np.arange(101) % 3 - 1)
    put("var/_index", [f"gene{k}" for k in range(24)])
    root["obs"].attrs["_index"], root["var"].attrs["_index"] = "barcode", "_index"


@pytest.mark.parametrize(
    ("name", "layout"),
    [("x.h5ad", "dense"), ("x.h5ad", "csr"), ("x.h5ad", "csc"), ("x.zarr", "csr")],
)
def test_anndata(name, layout):
    sparse = sparse_matrix()
    X = sparse.toarray()
    if name == "x.zarr":
        write_annotated(zarr.open_group(name, mode="w"), sparse, layout)
    else:
        with h5py.File(name, "w") as file:
            write_annotated(file, sparse, layout)
    assert_embeds(name, X[:, 1:], drop="gene0")
    assert carried() == CELLS
    assert_embeds(name, X[:, :5], dataset="obsm/pca", id_column="kind")
    assert carried()[:4] == ["", "B", "T", ""]
    assert_embeds(name, X.T, transpose=True)
    assert carried()[-1] == "gene23"


@pytest.mark.parametrize("group_rows", [13, 1000])
def test_parquet_columns(group_rows, monkeypatch):
    monkeypatch.setattr(columnar, "PIECE_BYTES", 1000)
    X = matrix(dtype="f4")
    frame = pd.DataFrame(X).add_prefix("f").assign(name=CELLS, day=pd.Timestamp("2020-01-02"))
    frame.to_parquet("x.parquet", row_group_size=group_rows)
    assert assert_embeds("x.parquet", X, id_column="name", drop="day").dtype == "f4"
    assert carried() == CELLS
    assert "column 24 ('name') holds" in refusal("x.parquet")
    with open_dataset("x.parquet", parquet.ReadOptions(drop=["name", "day"])) as data:
        for rows in (slice(60, 90), slice(5, 6), slice(95, 101)):
            np.testing.assert_array_equal(data.read(rows).values, X[rows])


def test_parquet_columns_of_mixed_types():
    pq.write_table(pa.table({"a": [True, False], "b": [2**40, 3], "c": [0.5, 1.5]}), "x.parquet")
    assert_embeds("x.parquet", np.array([[1, 2**40, 0.5], [0, 3, 1.5]]))


@pytest.mark.parametrize("name", [None, "key"])
def test_a_pandas_index_is_carried_and_not_embedded(name):
    X, index = matrix(), np.arange(101) ** 2
    pd.DataFrame(X, pd.Index(index, name=name)).add_prefix("f").to_parquet("x.parquet")
    assert_embeds("x.parquet", X)
    assert carried() == index.tolist()


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list, lambda item: pa.list_(item, 24)])
def test_parquet_list_column(kind):
    X = matrix(dtype="f4")
    vectors = pa.array(X.tolist(), kind(pa.float32()))
    pq.write_table(pa.table({"n": range(101), "v": vectors}), "x.parquet", row_group_size=30)
    assert assert_embeds("x.parquet", X, id_column="n").dtype == "f4"
    assert carried() == list(range(101))
    pq.write_table(pa.table({"u": [[1.0]] * 101, "v": vectors}), "two.parquet")
    assert "choose one with --column" in refusal("two.parquet")
    assert_embeds("two.parquet", X, column="v")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1, 2], "b": [3, None]}, "row 1, column 1 ('b') is empty"),
        ({"a": [1, 2], "b": [3, np.nan]}, "row 1, column 1 ('b') is NaN"),
        ({"v": [[1, 2], [3, None]]}, "row 1, column 1 ('v') is empty"),
        ({"v": [[1, 2], None]}, "row 1, column 0 ('v') is empty"),
        ({"v": [[1, 2], [3], [4, 5, 6]]}, "row 1, column 1 ('v'): this row has 1 entries"),
    ],
)
def test_parquet_gaps_are_located(columns, message):
    pq.write_table(pa.table(columns), "x.parquet")
    assert f"x.parquet, {message}" in refusal("x.parquet", 2)
