"""CSV and TSV as people save them."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.text import table
from tests.datasets.helpers import assert_embeds, carried, matrix, read, refusal, text_file

CLEAN = "id,a,größe,c\nAnn,1.5,-2,3000.25\nZoë,0.125,5,6\n007,7,8.5,-9\n"
X = np.array([[1.5, -2, 3000.25], [0.125, 5, 6], [7, 8.5, -9]])
IDS = ["Ann", "Zoë", "007"]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n  \n"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "quotes after spaces": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "title": "Results, March 2024\n\n" + CLEAN,
    "padded title": "Results,,,\n,,,\nExported,2024,,\n" + CLEAN,
    "excel's hint": "sep=;\n" + EUROPEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "bare separators below": CLEAN + ",,,\n,,,\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "capital names": CLEAN.replace("id,", "ID,"),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_saved_differently(form):
    assert_embeds(text_file("x.CSV", SAME[form]), X, id_column="id")
    assert carried() == IDS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("suffix", "pack"), [("", bytes), (".GZ", gzip.compress), (".bz2", bz2.compress)]
)
def test_encodings_and_compression(encoding, suffix, pack):
    Path(f"x.tsv{suffix}").write_bytes(pack(SAME["tabs"].encode(encoding)))
    assert_embeds(f"x.tsv{suffix}", X, id_column="id")
    assert carried() == IDS


def test_a_code_page_is_asked_for_only_where_it_matters():
    text_file("x.csv", CLEAN, "cp1252")
    assert_embeds("x.csv", X, drop="id")
    message = refusal("x.csv", 3, id_column="id")
    assert "row 1 (line 3), column 0" in message
    assert "--encoding" in message
    assert "--encoding" in refusal("x.csv", 2, drop=["id", "größe"])
    assert_embeds("x.csv", X, id_column="id", encoding="cp1252")
    assert carried() == IDS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",5,", ",,", "row 1 (line 3), column 2 ('größe') is empty"),
        (",5,", ",NaN,", "row 1 (line 3), column 2 ('größe') is NaN"),
        (",5,", ",1e999,", "row 1 (line 3), column 2 ('größe') is infinite"),
        (",5,", ",#N/A,", "row 1 (line 3), column 2 ('größe') holds '#N/A', a missing value"),
        (",5,", ",1_0,", "holds '1_0', which is not a number"),
        (",5,", ",10²,", "holds '10²', which is not a number"),
        (",5,", ",", "row 1 (line 3), column 3 ('c'): this row is ragged"),
        (",5,", ",5,5,", "row 1 (line 3), column 4: this row is ragged"),
        (",-2,", ",", "row 0 (line 2), column 3 ('c'): this row is ragged"),
        (",8.5,-9\n", ",8.", "row 2 (line 4), column 3 ('c'): this row is ragged or truncated"),
        ("Zoë,0.125,5,6", ",,,", "row 1 (line 3), column 0 ('id') is empty"),
        ("Zoë", '"Zoë', "line 3: a quotation mark opens a cell and is never closed"),
        ("007", "Total", "row 2 (line 4) is a row of totals"),
        ("c\n", "c\n,kg,m,s\n", "row 0 (line 2), column 1 ('a') holds 'kg'"),
        ("3000.25", '"3,000.25"', "line 2: the decimal mark of numbers such as '3,000.25'"),
        (",größe,", ",,", "column 2 has no name"),
    ],
)
def test_faults_are_located(old, new, message):
    found = refusal(text_file("x.csv", CLEAN.replace(old, new)), 3, id_column="id")
    assert found.startswith("x.csv")
    assert message in found


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,,3\n4,5,6\n7,8,9\n", "row 0 (line 1), column 1 is empty"),
        ("1,oops,3\n4,5,6\n7,8,9\n", "row 0 (line 1), column 1: 'oops' stands among numbers"),
        ("NA,NA,NA\n4,5,6\n7,8,9\n", "row 0 (line 1), column 0 holds 'NA'"),
        ("1\n4,5,6\n7,8,9\n", "row 0 (line 1), column 1: this row is ragged"),
        ("a,b,c\n1,5,2,5,3,5\n4,5,5,5,6,5\n", "line 1 has 3 names, but the rows have 6"),
        ("a,b\n1.5,2,3\n4,5,6\n", "has 3 columns, but the header has 2"),
        ("0,1,2\n4,5,6\n7,8,9\n", "--header or --no-header"),
        ("a;b;c\n1,234;2;3\n4;5,678;6\n", "decimal mark"),
        ("a;b;c\n1.234;2;3\n4;5.678;6\n", "decimal mark"),
        ("a,b,c\n", "no rows"),
        ("2019,2020,2021\n4,5,6\n", "--header or --no-header"),
        ("400,410,420,430\n0.5,5,6,7\n", "--header or --no-header"),
        ("a,b,c\n,,\n4,5,6\n", "row 0 (line 2), column 0 ('a') is empty"),
        (",,\n4,5,6\n", "row 0 (line 1), column 0 is empty"),
        ("1\t2\t3\n\t\t\n4\t5\t6\n", "row 1 (line 2), column 0 is empty"),
    ],
)
def test_a_doubtful_start_is_never_guessed(content, message):
    assert message in refusal(text_file("x.csv", content), 3)


@pytest.mark.parametrize("start", [0, 1])
def test_consecutive_integers_are_data(start):
    values = np.arange(start, start + 12).reshape(3, 4)
    np.savetxt("x.csv", values, "%d", ",")
    np.testing.assert_array_equal(read("x.csv"), values)


def test_options_settle_doubts():
    text_file("x.csv", "0;1;2\n1.234;2;3\n")
    np.testing.assert_array_equal(read("x.csv", header=True, decimal=","), [[1234, 2, 3]])
    np.testing.assert_array_equal(
        read("x.csv", header=False, decimal="."), [[0, 1, 2], [1.234, 2, 3]]
    )
    text_file("x.csv", "1 234,5:2\n")
    np.testing.assert_array_equal(read("x.csv", delimiter=":", decimal=","), [[1234.5, 2]])


@pytest.mark.parametrize("index", [range(101), [f"r{k}" for k in range(101)]])
@pytest.mark.parametrize("prefix", ["", "f"])
@pytest.mark.parametrize("label", [None, "Unnamed: 0"])
def test_an_unnamed_index_is_no_feature(index, prefix, label, caplog):
    caplog.set_level("INFO", "gpusketch")
    pd.DataFrame(matrix(), index).add_prefix(prefix).to_csv("x.csv", index_label=label)
    assert_embeds("x.csv", matrix())
    assert carried() == list(map(str, index))
    assert "column 0 is a row index" in caplog.text


def test_row_names_as_r_writes_them():
    assert_embeds(text_file("x.txt", '"a" "b"\n"1" 0.5 2\n"2" 3 4\n'), np.array([[0.5, 2], [3, 4]]))
    assert carried() == ["1", "2"]


def test_a_first_sample_without_numbers_does_not_vanish(caplog):
    rest = "\nBob,1.5,2,3\nCy,4,5,6.5\n"
    for filler in ("-", "n.a."):
        text_file("x.csv", "Ann" + f",{filler}" * 3 + rest)
        assert f"line 1 has {filler!r} above" in refusal("x.csv", 3, id_column=0)
        assert read("x.csv", id_column=0, header=True).shape == (2, 3)
    text_file("x.csv", "Ann,,," + rest)
    assert "as wide as the table" in refusal("x.csv", 3, id_column=0, header=False)
    assert read("x.csv", id_column=0).shape == (2, 3)
    assert "line 1 ('Ann,,,') is passed over" in caplog.text


def test_row_numbers_without_a_header_draw_a_warning(caplog):
    pd.DataFrame(matrix()).to_csv("x.csv", header=False)
    assert read("x.csv").shape == (101, 25)
    assert "column 0 looks like row numbers" in caplog.text


@pytest.mark.parametrize("shape", [(101, 24), (1, 3), (5, 1), (3, 20_000)])
def test_values_are_read_exactly(shape):
    values = matrix(*shape)
    np.savetxt("numpy.txt", values, header="made by savetxt")
    pd.DataFrame(values).add_prefix("f").to_csv("pandas.csv", index=False)
    for name in ("numpy.txt", "pandas.csv"):
        np.testing.assert_array_equal(read(name), values)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_are_found_in_any_order(encoding, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_BYTES", 2000)
    values, ids = matrix(), [f'é,"{k}"\n\nx' if k % 3 else f'{k}" disk' for k in range(101)]
    frame = pd.DataFrame(values, pd.Index(ids, name="id")).add_prefix("f")
    frame.to_csv("x.csv", encoding=encoding, lineterminator="\r\n")
    with open_dataset("x.csv", ReadOptions(id_column=0)) as data:
        for rows in (slice(60, 90), slice(5, 6), slice(6, 30), slice(95, 101)):
            block = data.read(rows)
            np.testing.assert_array_equal(block.values, values[rows])
            assert block.carried["id"] == ids[rows]
        assert "row 99 (line 233), column 1" in data.place(99, 0)


def test_transposing_carries_the_names():
    assert_embeds(text_file("x.csv", CLEAN), X.T, drop="id", transpose=True)
    assert carried() == ["a", "größe", "c"]


def test_a_truncated_archive_is_refused():
    np.savetxt("x.csv.gz", matrix(), delimiter=",")
    Path("x.csv.gz").write_bytes(Path("x.csv.gz").read_bytes()[:-3000])
    assert "x.csv.gz is truncated or damaged after line" in refusal("x.csv.gz")


def test_files_must_agree_on_their_columns():
    names = [text_file("x.csv", CLEAN), text_file("y.csv", CLEAN.replace("a,größe", "größe,a"))]
    assert "feature 0 is 'größe' in y.csv, but 'a' in x.csv" in refusal(names, 3, drop="id")
