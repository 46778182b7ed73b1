"""Word vectors, JSON Lines, cells that hold a list, and starts of files that are in doubt."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from gpusketch.datasets.reading.text import table
from tests.datasets.helpers import dense, matrix, read, refusal, text_file

WORDS = ["the", ",", '"', "of", '5"', '"so"', "a\xa0b", ". . .", "#", "nan", "2010", "é", "total"]
X = matrix(len(WORDS), 5)


def rows_and_ids(source, **options):
    with open_dataset(source, ReadOptions(**options)) as data:
        values, carried = data.read(slice(0, data.n_rows))
        return dense(values).tolist(), carried.get("id")


def lines_of(words, separator=" ", end="\n"):
    rows = zip(words, X.tolist(), strict=False)
    return "".join(separator.join([word, *map(repr, row)]) + end for word, row in rows)


def saved_by_pandas(cell):
    return pd.DataFrame({"id": WORDS, "v": list(map(cell, X))}).to_csv(index=False)


TEXTS = {
    "glove.txt": lines_of(WORDS),
    "word2vec.vec": f"{len(X)} 5\n" + lines_of(WORDS, end=" \n"),
    "rows.jsonl": "".join(
        json.dumps({"id": word, "v": row}, ensure_ascii=False) + "\n"
        for word, row in zip(WORDS, X.tolist(), strict=True)
    ),
    "lists.csv": saved_by_pandas(np.ndarray.tolist),
}
SAVINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode("utf-16"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "gzip": lambda text: gzip.compress(text[:-1].encode()),
    "zstd": lambda text: b"".join(
        pa.compress(part.encode(), "zstd", asbytes=True) for part in (text[:99], text[99:])
    ),
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("chunk_bytes", [150, 1 << 20])
def test_each_format_however_it_is_saved(name, saving, chunk_bytes, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_BYTES", chunk_bytes)
    Path(name).write_bytes(SAVINGS[saving](TEXTS[name]))
    assert rows_and_ids(name, id_column=0) == (X.tolist(), WORDS)


@pytest.mark.parametrize("name", TEXTS)
def test_a_code_page(name):
    text_file(name, TEXTS[name], "cp1252")
    assert "--encoding" in refusal(name, 5, id_column=0)
    assert rows_and_ids(name, id_column=0, encoding="cp1252")[1] == WORDS


def test_words_are_the_ids_unasked_and_their_count_is_checked():
    assert rows_and_ids(text_file("x.txt", TEXTS["glove.txt"]))[1] == WORDS
    assert rows_and_ids(text_file("nodes.emb", "2 5\n" + lines_of(["7", "3"])))[1] == ["7", "3"]
    assert "announces 3 words" in refusal(text_file("x.vec", "3 5\n" + lines_of("ab")), 5)
    assert "line 3" in refusal(text_file("x.txt", lines_of(["a", "b", "c 1.5", "d"])), 5)


def test_stray_quotes_never_swallow_rows():
    words = ["the", '"', "of", '5"']
    text_file("x.tsv", lines_of(words, "\t"))
    assert rows_and_ids("x.tsv", id_column=0) == (X[:4].tolist(), words)
    assert "line 2: a quotation" in refusal(text_file("x.csv", lines_of(words, ",")), 5, drop=0)
    text_file("x.csv", '1.5,2,the\n3,4,"\n5,6,of\n7,8,5"\n')
    assert "line 2: a quotation" in refusal("x.csv", 2, drop=2)
    text_file("x.csv", '1.5,2,the\n3,4,"two\nlines"\n')
    assert rows_and_ids("x.csv", id_column=2)[1] == ["the", "two\nlines"]


@pytest.mark.parametrize(
    "header",
    [
        "country,1990,1995,2000",
        "place,2000,1995,1990",
        "sample,0.5,1.5,2.5",
        "gene,3,1,2",
        "nm,400,450,520",
    ],
)
@pytest.mark.parametrize("separator", [",", " "])
def test_a_header_that_is_partly_numbers_is_never_a_sample(header, separator):
    text_file("x.csv", f"{header}\np,5,6,7\nq,1,9,3\nr,3,3,1\n".replace(",", separator))
    assert "--header or --no-header" in refusal("x.csv", 3, id_column=0)
    assert read("x.csv", id_column=0, header=True).tolist() == [[5, 6, 7], [1, 9, 3], [3, 3, 1]]
    assert len(read("x.csv", id_column=0, header=False)) == 4


def test_ordinary_first_rows_are_not_doubted():
    for seed in range(40):
        values = np.random.default_rng(seed).integers(1, 50, (5, 3 + seed % 4))
        pd.DataFrame(values, list("pqrst")).to_csv("x.csv", header=False)
        np.testing.assert_array_equal(read("x.csv", id_column=0), values)


def test_a_number_that_is_both_a_name_and_a_position():
    pd.DataFrame(X, pd.Index(WORDS[::-1], name="id")).to_csv("x.csv")
    assert "ambiguous" in refusal("x.csv", 5, id_column="0")
    assert rows_and_ids("x.csv", id_column="-6") == (X.tolist(), WORDS[::-1])
    np.testing.assert_array_equal(read("x.csv", id_column="id", drop="0"), X[:, 1:])


def test_numeric_row_names_as_r_writes_them():
    text = '"a" "b"\n"3" 0.5 2\n"12" 3 4\n'
    expected = [[0.5, 2], [3, 4]], ["3", "12"]
    assert rows_and_ids(text_file("x.txt", text)) == expected
    assert "--id-column 0" in refusal(text_file("x.txt", text.replace('"', "")), 2)
    assert rows_and_ids("x.txt", id_column=0) == expected


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("spell", [str, str.upper, lambda text: text.replace(",", " ; ")])
def test_true_and_false(header, spell):
    frame = pd.DataFrame({"a": X[:, 0] > 0, "b": X[:, 1], "c": X[:, 2] > 0})
    text_file("x.csv", spell(frame.to_csv(index=False, header=header)))
    np.testing.assert_array_equal(read("x.csv"), frame.to_numpy(float))
    assert read(text_file("x.csv", "False,True\n1.5,2\n")).tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    "cell",
    [
        lambda row: np.array2string(row, floatmode="unique"),
        lambda row: f"array({np.array2string(row, separator=', ', floatmode='unique')})",
        list,
        lambda row: "{" + ",".join(map(str, row)) + "}",
    ],
)
def test_lists_as_they_are_printed(cell):
    text_file("x.csv", saved_by_pandas(cell))
    assert rows_and_ids("x.csv", id_column="id") == (X.tolist(), WORDS)


def test_long_lists_and_a_choice_of_lists():
    wide = matrix(2, 8000)
    pd.DataFrame({"u": [[1], [2]], "v": wide.tolist(), "w": list(wide)}).to_csv("x.tsv", sep="\t")
    assert "choose one with --column" in refusal("x.tsv")
    np.testing.assert_array_equal(read("x.tsv", column="v"), wide)
    assert "shortened when it was printed" in refusal("x.tsv", 7, column="w")


def test_json_lines_of_numbers_and_of_bare_lists():
    frame = (
        pd.DataFrame(X.round(6)).add_prefix("f").assign(id=2**63 + np.arange(len(X), dtype="u8"))
    )
    frame.to_json("part-0.json", orient="records", lines=True)
    assert rows_and_ids("part-0.json", id_column="id") == (X.round(6).tolist(), list(frame["id"]))
    assert read(text_file("rows", "[1, 2.5]\n[3, 4]\n")).tolist() == [[1, 2.5], [3, 4]]
    assert read(text_file("x.jsonl", '{"a":1,"b":2}\n{"b":4,"a":3}')).tolist() == [[1, 2], [3, 4]]
    frame.to_json("whole.json", orient="records")
    assert "one JSON document" in refusal("whole.json")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.jsonl", '{"v":[1,2]}\n{"v":[3]}', "row 1 (line 2), column 1 ('v'): this row has 1"),
        ("x.jsonl", '{"v":[1,2]}\n{"v":[3,null]}', "row 1 (line 2), column 1 ('v') is empty"),
        ("x.jsonl", '{"v":[1,2]}\n{"v":[3,NaN]}', "row 1 (line 2), column 1 ('v') is NaN"),
        ("x.jsonl", '{"v":[1,2]}\n{"w":[3,4]}', "row 1 (line 2), column 0 ('v') is empty"),
        ("x.jsonl", '{"v":[1,2]}\n{"v":[3,', "row 1 (line 2) is truncated"),
        ("x.jsonl", '{"v":[1,2]}\nnull', "neither an object nor a list"),
        ("x.jsonl", '{"a":1,"b":2}\n{"a":1,"b":2,"c":3}', "has 'c', but row 0 has not"),
        ("x.jsonl", '{"a":1,"b":"x"}', "--drop"),
        ("x.csv", 'v\n"[1,2]"\n"[3]"\n', "row 1 (line 3), column 1 ('v'): this row has 1"),
        ("x.csv", 'v\n"[1,2]"\n"[3,None]"\n', "row 1 (line 3), column 1 ('v') holds 'None'"),
        ("x.csv", 'k,v\na,None\nb,"[1,2]"\n', "line 2 has no list"),
        ("x.csv", 'k,v\na,"[1,2]"\nb,\nc,"[1,2]"\n', "row 1 (line 3), column 0 ('v') holds ''"),
    ],
)
def test_faults_are_located(name, content, message):
    assert message in refusal(text_file(name, content), 2)


def test_truncated_zstd():
    Path("x.csv.zst").write_bytes(pa.compress(lines_of(WORDS).encode(), "zstd", asbytes=True)[:-9])
    assert "x.csv.zst is truncated" in refusal("x.csv.zst", 5)
