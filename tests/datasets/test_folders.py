"""Folders of shards."""

from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

import gpusketch as gs
from tests.datasets.helpers import assert_embeds, carried, matrix, read, refusal

X = matrix()
FRAME = pd.DataFrame(X).add_prefix("f")


def write(files):
    """Each value is a slice of the rows to write as Parquet, or text."""
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            Path(name).write_text(content)
        else:
            pq.write_table(
                pa.table({"v": pa.array(list(X[content]), pa.list_(pa.float64()))}), name
            )


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_dask_parts_are_in_natural_order(kind):
    getattr(dd.from_pandas(FRAME, npartitions=12), f"to_{kind}")("data")
    assert_embeds("data", X)
    assert list(map(int, carried())) == list(range(101))


def test_spark_with_its_markers_and_empty_shards():
    write(
        {
            "x.parquet/_SUCCESS": "",
            "x.parquet/.part-00000.snappy.parquet.crc": "crc",
            "x.parquet/part-00000.snappy.parquet": slice(0),
            "x.parquet/part-00002.snappy.parquet": slice(40),
            "x.parquet/part-00003.snappy.parquet": slice(40, None),
        }
    )
    for source in ("x.parquet", "x.parquet/*", sorted(Path("x.parquet").iterdir())):
        np.testing.assert_array_equal(read(source), X)
    with pytest.raises(ValueError, match="become part of it"):
        gs.embed("x.parquet", gs.SparseSign(24, 4), "x.parquet/out.parquet")


@pytest.mark.parametrize(("suffix", "empty"), [("csv", "a,b\n"), ("csv", ""), ("json", "\n")])
def test_empty_shards_of_text(suffix, empty):
    full = "a,b\n1.5,2\n" if suffix == "csv" else '{"a": 1.5, "b": 2}\n'
    write({f"data/part-{k}.{suffix}": text for k, text in enumerate([empty, full, empty, full])})
    assert read("data").tolist() == [[1.5, 2]] * 2


def test_the_columns_in_a_partitioned_path():
    pq.write_to_dataset(pa.table({"v": list(X), "year": np.arange(101) // 9}), "data", ["year"])
    assert_embeds("data", X, keep="year")
    assert carried("year") == [k // 9 for k in range(101)]


@pytest.mark.parametrize("name", ["x.parquet", "x.csv", "x.jsonl"])
def test_a_column_in_the_file_wins_over_a_key_in_its_path(name):
    Path("id=3/year=2020").mkdir(parents=True)
    table, path = FRAME.assign(id=range(5, 106)), f"id=3/year=2020/{name}"
    if name == "x.jsonl":
        table.to_json(path, orient="records", lines=True, double_precision=15)
    else:
        getattr(table, f"to_{name[2:]}")(path, index=False)
    assert_embeds(path, X, id_column="id", keep="year")
    assert (list(map(int, carried())), carried("year")) == (list(range(5, 106)), [2020] * 101)
    np.testing.assert_allclose(read(path, drop=["id", "year"]), X, atol=1e-14)
    assert "no column 'month'" in refusal(path, keep=["id", "year", "month"])


def test_a_key_in_the_path_of_arrays():
    Path("id=3,year=1/id=7/year=2020").mkdir(parents=True)
    np.savez(path := "id=3,year=1/id=7/year=2020/x.npz", X, id=np.arange(101))
    assert_embeds(path, X, id_column="id", keep="year")
    assert (carried(), carried("year")) == (list(range(101)), [2020] * 101)


def test_zarr_stores_as_shards():
    zarr.create_array("x/2.zarr", data=X[:40])
    zarr.open_group("x/10.zarr", mode="w", zarr_format=2)["v"] = X[40:]
    np.testing.assert_array_equal(read("x"), X)


def test_shards_whose_names_resemble_markers():
    names = ["license=mit/0", "licensed", "readmes/0", "site=news.md/0"]
    write({f"x/{name}.parquet": slice(30 * k, 30 * k + 30) for k, name in enumerate(names)})
    write({"x/LICENSE": "Free", "x/README.md": "About"})
    np.testing.assert_array_equal(read("x"), X)


@pytest.mark.parametrize("pattern", ["x/**/*.parquet", "x/**"])
def test_two_stars_reach_every_depth_once(pattern):
    write(
        {"x/0.parquet": slice(9), "x/a/0.parquet": slice(9, 50), "x/a/b/0.parquet": slice(50, 101)}
    )
    np.testing.assert_array_equal(read(pattern), X)


@pytest.mark.parametrize("feature", ["Sequence", "Array2D"])
def test_save_to_disk(feature, monkeypatch, tmp_path):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")  # Read on import.
    monkeypatch.setenv("HF_HOME", str(tmp_path / "home"))
    import datasets

    kind, rows = datasets.Sequence(datasets.Value("float64")), X
    if feature == "Array2D":
        kind, rows = datasets.Array2D((4, 6), "float64"), X.reshape(101, 4, 6)
    features = datasets.Features({"v": kind, "id": datasets.Value("int64")})
    split = datasets.Dataset.from_dict({"v": rows.tolist(), "id": range(101)}, features)
    splits = datasets.DatasetDict(train=split, test=split)
    splits.save_to_disk("set", num_shards={"train": 2, "test": 1})
    datasets.load_from_disk("set/train").map(lambda row: {"id": -1})
    assert list(Path("set/train").glob("cache-*.arrow"))
    assert_embeds("set/train", X, id_column="id")
    assert carried() == list(range(101))
    assert "the splits 'test', 'train'" in refusal("set")
    Path("set/train/data-00001-of-00002.arrow").unlink()
    assert "lacks data-00001-of-00002.arrow" in refusal("set/train")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("data/train-00000-of-00001.parquet data/test-00000-of-00001.parquet", "the splits"),
        ("train-00000-of-00003.parquet train-00002-of-00003.parquet", "only 2 of the shards"),
        ("a.csv a.csv.gz", "both a.csv and a.csv.gz"),
        ("a.parquet b.csv", "the kinds '.csv', '.parquet'"),
        ("a.parquet _delta_log/0.json", "a Delta Lake table"),
    ],
)
def test_a_folder_that_is_not_one_whole_dataset(names, message):
    write({"x/README.md": "About", **{f"x/{name}": slice(3) for name in names.split()}})
    assert message in refusal("x")
