"""Output formats, carried columns and the sidecar."""

import csv
import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import zarr

import gpusketch as gs
from gpusketch.datasets.embedding.sidecar import open_output, recorded_options
from gpusketch.datasets.writing.output import open_writer
from tests.datasets.helpers import assert_sketched, matrix, text_file

SUFFIXES = [".npy", ".zarr", ".h5", ".parquet", ".CSV", ".tsv"]
SKETCH = gs.SparseSign(24, 10)


def load(name):
    """The rows and the ids, through each format's own library."""
    suffix = Path(name).suffix.lower()
    if suffix in (".npy", ".zarr"):
        ids = np.load(f"{name}.id.npy").tolist() if Path(f"{name}.id.npy").exists() else None
        return np.load(name) if suffix == ".npy" else zarr.open_array(name)[...], ids
    if suffix == ".h5":
        with h5py.File(name) as file:
            ids = file["id"][:].tolist() if "id" in file else None
            return file["embedding"][:], ids and [
                i.decode() if type(i) is bytes else i for i in ids
            ]
    if suffix == ".parquet":
        frame = pd.read_parquet(name)
        return np.stack(frame["embedding"]), frame["id"].tolist() if "id" in frame else None
    frame = pd.read_csv(name, sep="\t" if suffix == ".tsv" else ",", float_precision="round_trip")
    ids = frame.pop("id").tolist() if "id" in frame else None
    return frame.to_numpy(), ids


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("ids", [[f'é,"{k}"' for k in range(101)], [2**63 + k for k in range(101)]])
def test_every_format_holds_the_same_bits_and_the_ids(suffix, ids):
    X, name = matrix(dtype="f4"), f"out{suffix}"
    pd.DataFrame({"key": ids, "v": list(X)}).to_parquet("x.parquet")
    result = gs.embed("x.parquet", SKETCH, name, id_column="key")
    assert (result.shape, result.dtype, result.resumed_rows) == ((101, 10), "f4", 0)
    gs.embed("x.parquet", SKETCH, "plain.npy")
    Y, found = load(name)
    assert_sketched(np.load("plain.npy"), X, SKETCH)
    np.testing.assert_array_equal(Y.astype("f4"), np.load("plain.npy"))
    assert found == ids
    assert gs.load(f"{name}.sketch.json") == SKETCH
    assert recorded_options(f"{name}.sketch.json").id_column == "key"
    with open_output(name) as output:
        np.testing.assert_array_equal(
            output.take(np.arange(output.n_rows)).astype("f4"), Y.astype("f4")
        )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_rows(suffix):
    assert gs.embed(matrix(0), SKETCH, f"out{suffix}").shape == (0, 10)
    assert Path(f"out{suffix}").exists()


def test_complex_results():
    sketch = gs.HashedFourier(24, 10)
    for name in ("out.zarr", "out.h5"):
        gs.embed(matrix(), sketch, name, backend="reference")
        assert_sketched(load(name)[0], matrix(), sketch)
    for name in ("out.csv", "out.parquet"):
        with pytest.raises(ValueError, match="the result is complex"):
            gs.embed(matrix(), sketch, name)


def test_carried_text_does_not_open_as_a_formula():
    ids = ["=1+1", "+SUM(A1)", "-2+3", "@x", "\t=1", " =1", "-5", "a=b"]
    pd.DataFrame({"key": ids, "v": list(matrix(8))}).to_parquet("x.parquet")
    gs.embed("x.parquet", SKETCH, "out.csv", id_column="key")
    with open("out.csv", newline="") as file:
        found = [row["id"] for row in csv.DictReader(file)]
    assert found == [f"'{text}" for text in ids[:6]] + ids[6:]


def test_replacing_an_output_removes_its_companions():
    gs.embed(matrix(n_columns=25), SKETCH, "out.npy", id_column=0)
    gs.embed(matrix(), SKETCH, "out.npy", force=True)
    assert sorted(path.name for path in Path().iterdir()) == ["out.npy", "out.npy.sketch.json"]


def test_a_sidecar_of_another_output_is_noticed():
    gs.embed(matrix(), SKETCH, "out.npy")
    np.save("out.npy", matrix(7, 10))
    with pytest.raises(ValueError, match="do not belong together"):
        open_output("out.npy")


def test_a_sidecar_of_a_later_release_is_refused():
    gs.embed(matrix(), SKETCH, "out.npy")
    record = json.loads(Path("out.npy.sketch.json").read_text())
    record["embed"]["format_version"] = 2
    with pytest.raises(ValueError, match="later release"):
        gs.embed(matrix(), text_file("new.json", json.dumps(record)), "more.npy")


def test_a_reused_sidecar_reads_more_data_the_same_way():
    sketch = gs.SparseSign(2, 4)
    gs.embed(
        text_file("train.csv", "n,a,b,y\nx,1,2,0\n"), sketch, "train.npy", drop="y", id_column="n"
    )
    for content in ("n,a,b\nz,3,4\n", "y;a;b\n9;3;4\n", "a,b\n3,4\n", "3,4\n"):
        gs.embed(text_file("test.csv", content), "train.npy.sketch.json", "test.npy", force=True)
        assert_sketched(np.load("test.npy"), np.array([[3, 4]]), sketch)
    with pytest.raises(ValueError, match="another order"):
        gs.embed(text_file("test.csv", "b,a,y\n4,3,0\n"), "train.npy.sketch.json", "other.npy")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_writer_publishes_only_a_whole_array(suffix):
    X, name = matrix(), f"out{suffix}"
    with pytest.raises(ValueError, match="only 7 of 101"), open_writer(name, X.shape, X.dtype) as w:
        w.append(X[:7])
    assert not list(Path().iterdir())
    with open_writer(name, X.shape, X.dtype) as writer:
        for part in (X[:7], X[7], X[8:]):
            writer.append(part)
            assert not Path(name).exists()
    np.testing.assert_array_equal(load(name)[0], X)
