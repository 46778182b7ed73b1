"""Arrow, Parquet's layouts and checksums, safetensors, .fbin, and formats that are not read."""

import pickle
import sqlite3
import zipfile
from pathlib import Path

import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
from pyarrow import feather
from safetensors.numpy import save_file

from gpusketch.datasets.reading import streamed
from gpusketch.datasets.reading.formats import columnar, paged, parquet, unpacking
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from tests.datasets.helpers import assert_embeds, carried, matrix, read, refusal

X = matrix(dtype="f4")
IDS = [f"r{k}" for k in range(101)]


def write_stream(table, name):
    with pa.ipc.new_stream(name, table.schema) as writer:
        writer.write_table(table, 30)


WRITERS = {
    "x.feather": lambda table, name: feather.write_feather(table, name, chunksize=30),
    "x.arrow": write_stream,
    "unnamed": lambda table, name: feather.write_feather(table, name, "uncompressed"),
    "x.parquet": lambda table, name: pq.write_table(table, name, row_group_size=30),
}
TENSORS = np.ascontiguousarray(X.reshape(101, 2, 3, 4).transpose(0, 2, 3, 1))
LAYOUTS = {
    "columns": lambda: {f"f{k}": X[:, k] for k in range(24)},
    "lists": lambda: {"v": list(X)},
    "nested lists": lambda: {"v": X.reshape(101, 4, 6).tolist()},
    "tensors": lambda: {"v": pa.FixedShapeTensorArray.from_numpy_ndarray(X.reshape(101, 4, 6))},
    "permuted tensors": lambda: {
        "v": pa.ExtensionArray.from_storage(
            pa.fixed_shape_tensor(pa.float32(), (3, 4, 2), permutation=(2, 0, 1)),
            pa.FixedSizeListArray.from_arrays(TENSORS.ravel(), 24),
        )
    },
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_columnar_files_in_any_order_of_reads(name, layout, monkeypatch):
    monkeypatch.setattr(columnar, "PIECE_BYTES", 1000)
    WRITERS[name](pa.table({**LAYOUTS[layout](), "id": IDS}), name)
    with open_dataset(name, ReadOptions(id_column="id")) as data:
        for rows in (slice(60, 95), slice(5, 6), slice(6, 61), slice(95, 101)):
            values, ids = data.read(rows)
            np.testing.assert_array_equal(values, X[rows])
            assert ids == {"id": IDS[rows]}


@pytest.mark.parametrize("n_threads", [1, 5])
@pytest.mark.parametrize("open_bytes", [1, 1 << 30], ids=["through the disk", "side by side"])
def test_parquet_gives_the_same_bits_on_every_path(n_threads, open_bytes, monkeypatch):
    monkeypatch.setattr(streamed, "_MOST_THREADS", n_threads)
    monkeypatch.setenv("GPUSKETCH_NUM_THREADS", "5")
    monkeypatch.setattr(parquet, "_OPEN_COLUMNS_BYTES", open_bytes)
    monkeypatch.setattr(columnar, "PIECE_BYTES", 1000)
    frame = pd.DataFrame(X[:, :21], IDS).add_prefix("f").astype({"f3": "f8"})
    frame.to_parquet("x.parquet", row_group_size=40)
    np.testing.assert_array_equal(read("x.parquet"), X[:, :21])
    assert_embeds("x.parquet", X[:, :21])
    assert carried() == IDS
    frame.iloc[77, 19] = None
    frame.to_parquet("x.parquet")
    assert "row 77, column 19 ('f19') is empty" in refusal("x.parquet", 21)


@pytest.mark.parametrize("codec", ["lz4", "zstd"])
@pytest.mark.parametrize("layout", ["columns", "lists"])
@pytest.mark.parametrize("is_stream", [True, False], ids=["as PyArrow", "as Polars"])
def test_large_compressed_batches_pass_through_the_disk(codec, layout, is_stream, monkeypatch):
    monkeypatch.setattr(paged, "LARGE_BYTES", 2000)
    unpacked, unpack = [], unpacking._Batch.unpack
    monkeypatch.setattr(unpacking._Batch, "unpack", lambda *a: unpacked.append(unpack(*a)))
    table = pa.table({"id": pa.array(IDS).dictionary_encode(), **LAYOUTS[layout]()})
    feather.write_feather(table, "x.feather", codec, chunksize=30)
    if not is_stream:  # Polars writes the schema without the 8 bytes that frame it.
        content = Path("x.feather").read_bytes()
        stop = 16 + int.from_bytes(content[12:16], "little")
        Path("x.feather").write_bytes(content[:8] + content[16:stop] + bytes(8) + content[stop:])
    with open_dataset("x.feather", ReadOptions(id_column="id")) as data:
        unpacked.clear()
        values, ids = data.read(slice(35, 101))
    np.testing.assert_array_equal(values, X[35:])
    assert (ids, len(unpacked)) == ({"id": IDS[35:]}, 2)  # The last batch is small.


@pytest.mark.parametrize("kind", [pa.float16(), pa.bool_(), pa.int8(), pa.decimal128(12, 2)])
def test_lists_of_other_numbers(kind):
    entries = pa.array((X.ravel() > 0).astype("i1")).cast(pa.float32()).cast(kind)
    pq.write_table(pa.table({"v": pa.FixedSizeListArray.from_arrays(entries, 24)}), "x.parquet")
    np.testing.assert_array_equal(read("x.parquet"), X > 0)


def test_a_page_checksum_is_verified():
    settings = {"compression": None, "use_dictionary": False, "write_page_checksum": True}
    pq.write_table(pa.table({"v": list(X)}), "x.parquet", **settings)
    content = Path("x.parquet").read_bytes()
    Path("x.parquet").write_bytes(content.replace(X[50].tobytes(), (-X[50]).tobytes()))
    assert "checksum" in refusal("x.parquet")


def test_an_arrow_stream_that_was_cut_between_batches(caplog):
    write_stream(pa.table({"v": list(X)}), "x.arrow")
    read("x.arrow")
    assert "whole" not in caplog.text
    Path("x.arrow").write_bytes(Path("x.arrow").read_bytes()[:-8])
    read("x.arrow")
    assert "check that it is whole" in caplog.text


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "u2", ml_dtypes.bfloat16])
def test_safetensors(dtype):
    stored = abs(X * 20).astype(dtype)
    save_file({"v": stored, "ids": np.arange(101) * 7}, "x.safetensors", {"made": "here"})
    assert_embeds("x.safetensors", stored.astype("f8"), id_column="ids")
    assert carried() == list(range(0, 707, 7))
    Path("x.safetensors").write_bytes(Path("x.safetensors").read_bytes()[:-900])
    assert "truncated" in refusal("x.safetensors", id_column="ids")


def test_safetensors_behind_tensors_of_other_sizes():
    flags, small = X[:, 0] > 0, X[:3].astype(ml_dtypes.float8_e4m3fn)
    others = {"a": np.arange(5), "b": small, "c": np.zeros((0, 2)), "d": flags[:3], "ok": flags}
    save_file({**others, "v": X, "z": X.astype("f2")}, "x.safetensors")
    assert_embeds("x.safetensors", X, dataset="v", keep="ok")
    assert carried("ok") == flags.tolist()
    np.testing.assert_array_equal(read("x.safetensors", dataset="z"), X.astype("f2"))
    assert "has dtype F8_E4M3" in refusal("x.safetensors", dataset="b")


@pytest.mark.parametrize(
    ("name", "dtype"), [("x.fbin", "f4"), ("x.u8bin", "u1"), ("x.I8BIN", "i1")]
)
def test_big_ann_files(name, dtype):
    stored = (X * 30).astype("i1").astype(dtype)
    content = np.array(X.shape, "<u4").tobytes() + stored.tobytes()
    Path(name).write_bytes(content)
    assert_embeds(name, stored)
    Path(name).write_bytes(content[:-1])
    assert "row 100, column 23 is missing" in refusal(name)
    Path(name).write_bytes(content + bytes(3))
    assert "3 bytes more" in refusal(name)


def write_archive(name, member):
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr(member, b"1,2\n")


def write_database(name):
    with sqlite3.connect(name) as database:
        database.execute("create table t (a)")
    database.close()


@pytest.mark.parametrize(
    ("name", "write", "kind"),
    [
        ("x.pkl", lambda name: Path(name).write_bytes(pickle.dumps(X, 0)), "a pickle"),
        ("x.npy", lambda name: Path(name).write_bytes(pickle.dumps(X)), "a pickle"),
        ("x.pkl.gz", pd.DataFrame(X).to_pickle, "a pickle"),
        ("model.bin", lambda name: write_archive(name, "model/data.pkl"), "a PyTorch file"),
        ("x.csv", lambda name: write_archive(name, "[Content_Types].xml"), "a spreadsheet"),
        ("x.zip", lambda name: write_archive(name, "x.csv"), "an archive"),
        ("x.mat", lambda name: scipy.io.savemat(name, {"X": X}), "a MATLAB file"),
        ("x.db", write_database, "SQLite"),
        (
            "x.bin",
            lambda name: Path(name).write_bytes(b"1 24\nthe " + X.tobytes()),
            "binary word2vec",
        ),
        ("x.parquet", lambda name: Path(name).write_text("version https://git-lfs"), "a Git LFS"),
    ],
)
def test_a_foreign_format_is_named(name, write, kind):
    write(name)
    assert refusal(name).startswith(f"{name} is {kind}")
