"""Whatever happens to a file, the parsers that are ours give rows or an error that names it."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import safetensors.numpy
import scipy.io
from sklearn.datasets import dump_svmlight_file

from gpusketch.datasets.common import BadInput
from gpusketch.datasets.reading.formats import paged
from gpusketch.datasets.reading.text import table
from tests.datasets.helpers import matrix, read, sparse_matrix

X = matrix(6, 4).round(2)
ROWS = X.tolist()
SCRAPS = [b'"', b"\n", b"\r", b",", b" ", b"\0", b"[", b"}", b":", b"-", b"\xff", b"9" * 30, b"e"]


def written(write):
    write(content := io.BytesIO())
    return content.getvalue()


def lines(spell, head=""):
    return (head + "".join(f"{spell(row)}\n" for row in ROWS)).encode()


FILES = {
    "x.csv": lines(lambda row: ",".join(map(str, row)), "a,b,c,d\n"),
    "lists.csv": lines(lambda row: f'p,"{row}"', "id,v\n"),
    "x.vec": lines(lambda row: " ".join(["w", *map(str, row)]), "6 4\n"),
    "x.jsonl": lines(lambda row: json.dumps({"v": row})),
    "x.svm": written(lambda file: dump_svmlight_file(X, range(6), file)),
    "x.mtx": written(lambda file: scipy.io.mmwrite(file, sparse_matrix(6, 4))),
    "x.npy": written(lambda file: np.save(file, X)),
    "x.fvecs": np.insert(X.astype("f4").view("i4"), 0, 4, axis=1).tobytes(),
    "x.fbin": np.array(X.shape, "u4").tobytes() + X.astype("f4").tobytes(),
    "x.feather": written(pd.DataFrame({"v": ROWS}).to_feather),
    "x.safetensors": safetensors.numpy.save({"x": X}),
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")
@pytest.mark.parametrize("name", FILES)
def test_damage_gives_rows_or_a_clear_error(name, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_BYTES", 100)
    monkeypatch.setattr(paged, "LARGE_BYTES", 0)
    random, refusals = np.random.default_rng(0), []
    for _ in range(80):
        content = FILES[name]
        first, length = random.integers(len(content)), random.choice([0, 1, 3, len(content)])
        scrap = SCRAPS[random.integers(len(SCRAPS))] * random.integers(2)
        Path(name).write_bytes(content[:first] + scrap + content[first + length :])
        try:
            rows = read(name)
        except (BadInput, MemoryError) as error:
            refusals.append(error)
            continue
        assert np.isfinite(rows).all()
        if length < len(content) and name != "x.mtx":  # A small wound loses no row.
            assert len(rows) >= len(X) - (name == "x.svm")
    assert 10 < len(refusals) < 80
    assert [error for error in refusals if name not in str(error)] == []
    # These would be our own slips, passed off as damage.
    slips = (AttributeError, IndexError, NameError, ZeroDivisionError, StopIteration)
    assert [error for error in refusals if isinstance(error.__cause__, slips)] == []
