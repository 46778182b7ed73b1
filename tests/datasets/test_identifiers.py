"""Ids and kept columns reach the output, and ids that would be embedded draw a warning."""

import gzip
import lzma
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import zarr

import gpusketch as gs
from tests.datasets.helpers import (
    assert_embeds,
    carried,
    matrix,
    read,
    refusal,
    text_file,
    write_ten_x,
)

X = matrix(40, 6)
IDS, GENES = [f"c{k}" for k in range(40)], [f"g{k}" for k in range(6)]
SKETCH = gs.SparseSign(6, 4)


def frame(index=None):
    return pd.DataFrame(X, index, GENES)


HOLDERS = {
    "parquet": lambda table: table.to_parquet("x.parquet") or "x.parquet",
    "feather": lambda table: table.to_feather("x.feather") or "x.feather",
    "memory": lambda table: table,
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 220, 3),
        pd.RangeIndex(40, name="row"),
        pd.CategoricalIndex(IDS),
        pd.date_range("2020-01-01", periods=40),
    ],
    ids=["range", "named range", "categories", "dates"],
)
def test_pandas_indexes(holder, index):
    assert_embeds(HOLDERS[holder](frame(index)), X)
    assert carried() == (list(index) if index.dtype.kind == "i" else list(map(str, index)))


@pytest.mark.parametrize("holder", HOLDERS)
def test_every_level_of_an_index_but_no_plain_count(holder):
    index = pd.MultiIndex.from_arrays([IDS, range(5, 45), IDS[::-1]], names=["a", "b", None])
    assert_embeds(HOLDERS[holder](frame(index)), X)
    assert (carried(), carried("b"), carried("id_2")) == (IDS, list(range(5, 45)), IDS[::-1])
    assert_embeds(HOLDERS[holder](frame()), X)
    assert list(Path().glob("out.npy.*.npy")) == []


def test_slices_of_one_frame_keep_their_row_numbers():
    frame()[:25].to_parquet("a.parquet")
    frame()[25:].to_parquet("b.parquet")
    assert_embeds(["a.parquet", "b.parquet"], X)
    assert carried() == list(range(40))


def test_ids_that_some_files_lack_are_not_lost_in_silence(caplog):
    frame(IDS).to_parquet("a.parquet")
    np.save("b.npy", X)
    assert_embeds(["a.parquet", "b.npy"], np.vstack([X, X]))
    assert "'id' is not carried, because 'b.npy' lacks it" in caplog.text


def save_arrays(name, **arrays):
    if name.endswith(".npz"):
        np.savez_compressed(name, **arrays)
    elif name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file.update({k: v.astype("S") if v.dtype.kind == "U" else v for k, v in arrays.items()})
    else:
        root = zarr.open_group(name, mode="w")
        for key, values in arrays.items():
            root.create_array(key, data=values.astype("T") if values.dtype.kind == "U" else values)
    return name


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".zarr"])
def test_arrays_beside_the_matrix(suffix):
    beside = {"ids": np.array(IDS), "y": np.arange(40)[:, None] % 3, "columns": np.array(GENES)}
    name = save_arrays(f"x{suffix}", X=X, **beside)
    assert_embeds(name, X[:, 1:], id_column="ids", keep="y", drop="g0")
    assert (carried(), carried("y")) == (IDS, [k % 3 for k in range(40)])
    assert "40 rows, but 6 entries" in refusal(name, 6, id_column="columns", dataset="X")
    other = save_arrays(f"y{suffix}", X=X, columns=np.array(GENES[::-1]))
    assert "same order" in refusal([name, other], 6, dataset="X")
    assert_embeds(save_arrays(name, X=X.T, ids=np.array(IDS)), X, id_column="ids", transpose=True)
    assert carried() == IDS


def write_ten_x_folder(name, X, genes, cells):
    Path(name).mkdir()
    with gzip.open(f"{name}/matrix.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, scipy.sparse.coo_array(X.T))
    for kind, lines in (("barcodes", cells), ("features", [f"{g}\tname\tGene" for g in genes])):
        Path(f"{name}/{kind}.tsv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    return name


def write_loom(name, X, genes, cells):
    lists = {"row_attrs/Gene": np.array(genes), "col_attrs/CellID": np.array(cells)}
    return save_arrays(name, matrix=X.T, **lists)


@pytest.mark.parametrize("write", [write_ten_x, write_ten_x_folder, write_loom])
def test_single_cell_files(write, caplog):
    name = write("a.h5", X, GENES, IDS)
    assert_embeds(name, X, transpose=True)
    assert carried() == IDS
    other = write("b.h5", X[:, ::-1], GENES[::-1], IDS)
    assert "feature 0 is 'g5' in b.h5" in refusal([name, other], 6, transpose=True)
    with pytest.raises(ValueError, match="another order"):
        gs.embed(other, "out.npy.sketch.json", "more.npy")
    assert "rows are genes" not in caplog.text
    assert_embeds(name, X.T)
    assert "rows are genes" in caplog.text
    assert carried() == GENES


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("x.csv", ",AAACCTGAGAAACCAT-1,AAACCTGAGAAACCGC-1\nCD3E,1,0\nCD4,0,2\n"),
        ("x.csv", ",a,b\nENSG00000198851,1,0\nENSG00000010610,0,2\n"),
        ("x.mtx", "%%MatrixMarket matrix array real general\n%metadata_json: {}\n1 2\n1\n2\n"),
    ],
)
def test_genes_as_rows_in_text(name, content, caplog):
    read(text_file(name, content))
    assert "rows are genes" in caplog.text


@pytest.mark.parametrize("version", ["0.6", "0.7"])
def test_older_anndata(version):
    codes = np.arange(40, dtype="i1") % 3 - 1
    with h5py.File("x.h5ad", "w") as file:
        file["X"] = X
        if version == "0.6":
            file["obs"] = np.rec.fromarrays([np.array(IDS, "S"), codes], names="index,kind")
            file["var"] = np.rec.fromarrays([np.array(GENES, "S")], names="index")
            file["uns/kind_categories"] = ["B", "T"]
        else:
            file.update({"obs/_index": IDS, "obs/kind": codes, "var/_index": GENES})
            file["obs/__categories/kind"] = ["B", "T"]
            file["obs/kind"].attrs["categories"] = file["obs/__categories/kind"].ref
            file["obs"].attrs["_index"] = file["var"].attrs["_index"] = "_index"
    assert_embeds("x.h5ad", X[:, 1:], keep="kind", drop="g0")
    assert (carried(), carried("kind")[:3]) == (IDS, ["", "B", "T"])
    assert "no column 'sort' in obs" in refusal("x.h5ad", 6, id_column="sort")


def square_anndata(name):
    lists = {"obs/_index": IDS[:6], "var/_index": GENES, "obs/kind": [*"TTTBBB"]}
    matrices = dict.fromkeys(["X", "obsp/near", "varm/loadings"], X[:6])
    save_arrays(name, **matrices, **{key: np.array(items) for key, items in lists.items()})
    with h5py.File(name, "a") as file:
        file["obs"].attrs["_index"] = file["var"].attrs["_index"] = "_index"
    return name


@pytest.mark.parametrize(("key", "ids"), [("obsp/near", IDS[:6]), ("varm/loadings", GENES)])
def test_each_matrix_of_anndata_has_the_ids_of_its_rows(key, ids):
    assert_embeds(square_anndata("x.h5"), X[:6], dataset=key)
    assert carried() == ids


def test_a_square_matrix_keeps_no_column_of_the_other_axis():
    assert "no column 'kind' in var" in refusal(
        square_anndata("x.h5"), 6, transpose=True, keep="kind"
    )
    write_loom("loom.h5", X[:6], GENES, IDS[:6])
    with h5py.File("loom.h5", "a") as file:
        file.update({"row_attrs/total": np.arange(6), "col_attrs/total": -np.arange(6)})
    for transpose, sign in ((False, 1), (True, -1)):
        assert_embeds("loom.h5", X[:6] if transpose else X[:6].T, transpose=transpose, keep="total")
        assert carried("total") == [sign * k for k in range(6)]


def test_ten_x_lists_in_another_compression_or_of_another_length(caplog):
    write_ten_x_folder("x", X, GENES, IDS)
    for path in list(Path("x").iterdir()):
        path.with_suffix(".xz").write_bytes(lzma.compress(gzip.decompress(path.read_bytes())))
        path.unlink()
    assert_embeds("x", X, transpose=True)
    assert carried() == IDS
    assert_embeds(write_ten_x_folder("y", X, GENES, ["barcode", *IDS]), X, transpose=True)
    assert "41 barcodes and 6 features are listed beside it" in caplog.text
    assert not Path("out.npy.id.npy").exists()


def test_lost_categories_draw_a_warning(caplog):
    save_arrays(
        "x.zarr", x=X, **{"kind/codes": np.arange(40) % 2, "kind/categories": np.array([4, 5])}
    )
    Path("x.zarr/kind/categories/c/0").unlink()
    read("x.zarr", keep="kind")
    assert "kind/categories lacks 1 of its 1 chunks" in caplog.text


KEPT = {"label": np.arange(40) % 2, "zip, code": "007", "a/b": 0.5, "embedding": "x"}
WRITERS = {
    "x.csv": lambda table: table.to_csv("x.csv", index=False),
    "x.parquet": lambda table: table.to_parquet("x.parquet"),
    "x.jsonl": lambda table: table.to_json("x.jsonl", orient="records", lines=True),
}


@pytest.mark.parametrize("source", WRITERS)
@pytest.mark.parametrize("output", ["out.npy", "out.h5", "out.parquet", "out.csv"])
def test_kept_columns_join_back(source, output):
    WRITERS[source](frame().assign(key=IDS, **KEPT))
    gs.embed(source, SKETCH, output, id_column="key", keep=list(KEPT), backend="reference")
    expected = {"id": IDS, "label": [0, 1] * 20, "zip, code": ["007"] * 40, "a_b": [0.5] * 40}
    expected["embedding_"] = ["x"] * 40
    if output == "out.npy":
        found = {role: np.load(f"out.npy.{role}.npy") for role in expected}
    elif output == "out.h5":
        with h5py.File(output) as file:
            found = {k: (v.asstr() if v.dtype == object else v)[:] for k, v in file.items()}
    elif output == "out.csv":
        found = pd.read_csv(output, dtype={"zip, code": str})
    else:
        found = pd.read_parquet(output)
    assert {role: found[role].tolist() for role in expected} == expected


def test_kept_columns_of_a_matrix_and_missing_entries():
    assert_embeds(X, X[:, 1:5], keep=[0, -1])
    assert carried("column5") == X[:, 5].tolist()
    text_file("x.csv", "a,b,score\n1.5,2,3\n4,5,\n6,7,8\n")
    assert_embeds("x.csv", np.array([[1.5, 2], [4, 5], [6, 7]]), keep="score")
    np.testing.assert_array_equal(carried("score"), [3, np.nan, 8])
    assert sorted(os.listdir()) == ["out.npy", "out.npy.score.npy", "out.npy.sketch.json", "x.csv"]


def test_a_sample_cannot_be_kept_as_a_column():
    frame().to_parquet("x.parquet")
    assert "so none is kept" in refusal("x.parquet", 40, keep="g0", transpose=True)


def test_a_frame_with_text_and_nullable_columns():
    table = frame().assign(key=IDS, flag=True, count=pd.array(range(40), "Int64"))
    assert_embeds(table, np.column_stack([X, np.ones(40), range(40)]), id_column="key")
    assert carried() == IDS
    assert "column 6 ('key') holds" in refusal(table, 9)
    table.loc[7, "count"] = None
    assert "row 7, column 8 ('count') is NaN" in refusal(table, 8, drop="key")


def test_a_kept_column_replaces_nothing_unasked():
    np.save("out.npy.column0.npy", X)
    with pytest.raises(FileExistsError, match="column0"):
        gs.embed(X, gs.SparseSign(5, 4), "out.npy", keep=0, backend="reference")
    with pytest.raises(ValueError, match="would overwrite the input"):
        gs.embed("out.npy.column0.npy", gs.SparseSign(5, 4), "out.npy", keep=0, force=True)
    np.testing.assert_array_equal(np.load("out.npy.column0.npy"), X)


@pytest.mark.parametrize(
    ("title", "column", "warning"),
    [
        ("n", np.arange(40), "looks like row numbers"),
        ("n", np.arange(40) ** 2, "looks like an identifier"),
        ("user_id", np.arange(40) * 7 % 40, "looks like an identifier"),
        ("salary", X[::-1, 0] * 1000, "varies so much that it swamps"),
        ("grid", np.arange(40) % 3, None),
        ("offset", X[::-1, 0] + 1e6, None),
    ],
)
@pytest.mark.parametrize("source", WRITERS)
def test_suspect_features(source, title, column, warning, caplog, monkeypatch):
    monkeypatch.setattr("gpusketch.datasets.reading.dataset.BATCH_BYTES", 1 << 20)
    WRITERS[source](frame().assign(**{title: column}))
    read(source)
    assert f"column 6 ({title!r}) {warning}" in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("holder", [np.array, scipy.sparse.csr_array])
def test_a_suspect_feature_without_a_name(holder, caplog):
    read(holder(np.column_stack([X, np.arange(40)])), drop=0)
    assert "column 6 looks like row numbers" in caplog.text
