"""Folders of shards."""

import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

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


def test_save_to_disk():
    names = ["data-00000-of-00002.arrow", "data-00001-of-00002.arrow"]
    for split in ("train", "test"):
        state = json.dumps({"_data_files": [{"filename": name} for name in names]})
        write({f"set/{split}/state.json": state, f"set/{split}/dataset_info.json": "{}"})
        for name, rows in zip([*names, "cache-1a.arrow"], (X[:40], X[40:], -X), strict=True):
            table = pa.table({"v": list(rows)})
            with pa.ipc.new_stream(f"set/{split}/{name}", table.schema) as writer:
                writer.write_table(table)
    np.testing.assert_array_equal(read("set/train"), X)
    assert "the splits 'test', 'train'" in refusal("set")
    Path("set/train", names[1]).unlink()
    assert f"lacks {names[1]}" in refusal("set/train")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("data/train-00000-of-00001.parquet data/test-00000-of-00001.parquet", "the splits"),
        ("train-00000-of-00003.parquet train-00002-of-00003.parquet", "only 2 of the shards"),
        ("a.parquet b.csv", "the kinds '.csv', '.parquet'"),
        ("a.parquet _delta_log/0.json", "a Delta Lake table"),
    ],
)
def test_a_folder_that_is_not_one_whole_dataset(names, message):
    write({"x/README.md": "About", **{f"x/{name}": slice(3) for name in names.split()}})
    assert message in refusal("x")
