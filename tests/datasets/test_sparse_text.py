"""svmlight and Matrix Market."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from sklearn.datasets import dump_svmlight_file

import gpusketch as gs
from tests.datasets.helpers import (
    assert_embeds,
    assert_sketched,
    carried,
    matrix,
    read,
    refusal,
    sparse_matrix,
    text_file,
)

BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize("zero_based", [True, False])
@pytest.mark.parametrize("name", ["x.svm", "a9a"])
def test_svmlight(zero_based, name):
    X, labels, qids = sparse_matrix().toarray(), np.arange(101) % 3 - 1, np.arange(101) // 10
    X[50] = 0
    dump_svmlight_file(X, labels, name, zero_based=zero_based, query_id=qids, comment="hello")
    assert_embeds(name, X)
    assert carried("label") == labels.tolist()
    assert carried("qid") == qids.tolist()


@pytest.mark.parametrize(
    ("first", "second", "labels"), [("+1", "0.5", [1, 0.5]), ("1,3", "", ["1,3", ""])]
)
def test_labels_keep_their_values(first, second, labels):
    text_file("x.svm", f"{first} 1:2 # note\r\n\r\n{second}\t2:3  \r\n", "utf-16")
    assert_embeds("x.svm", np.diag([2.0, 3]))
    assert carried("label") == labels


def test_indices_beyond_32_bits():
    sketch = gs.SparseSign(2**36, 8)
    gs.embed(text_file("x.svm", f"1 1:2 {2**36}:3\n"), sketch, "out.npy")
    np.testing.assert_allclose(np.load("out.npy")[0], sketch.columns([0, 2**36 - 1]) @ [2, 3])


def test_several_files_share_one_base_and_width():
    names = [text_file("a.svm", "1 1:5\n"), text_file("b.svm", "1 0:6 2:7\n")]
    np.testing.assert_array_equal(read(names), [[0, 5, 0], [6, 0, 7]])


@pytest.mark.parametrize("base", [0, 1])
def test_a_reused_sketch_keeps_its_base_and_width(base):
    sketch = gs.SparseSign(4, 8)
    gs.embed(text_file("train.svm", f"1 {base}:1 {base + 3}:1\n"), sketch, "train.npy")
    gs.embed(text_file("test.svm", "1 2:5\n"), "train.npy.sketch.json", "test.npy")
    assert_sketched(np.load("test.npy"), 5 * np.eye(4)[[2 - base]], sketch)
    text_file("other.svm", "1 0:1\n" if base else "1 4:1\n")
    with pytest.raises(ValueError, match="counts from 0" if base else "beyond the 4 features"):
        gs.embed("other.svm", "train.npy.sketch.json", "other.npy")


def test_a_sketch_without_a_recorded_base_needs_one():
    assert "--index-base" in refusal(text_file("x.svm", "1 2:5\n"), 4)
    assert_embeds("x.svm", np.array([[0, 5.0, 0, 0]]), index_base=1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 1:1 2:nan 4:1", "row 1 (line 3), column 1 (index 2) is NaN"),
        ("1 1:1 2:", "row 1 (line 3), column of index 2: '2:' is truncated"),
        ("1 1:1 2:1,5 3:1", "row 1 (line 3), column of index 2: '2:1,5'"),
        ("1 1:1 3", "row 1 (line 3), column of index 3: '3' is truncated"),
        ("1 1:1 9:1 2:1", "row 1 (line 3), column 1 (index 2) follows index 9"),
        ("1 1:1 1:1", "must increase"),
        ("1 -1:1", "is not index:value"),
        ("cat 1:1", "'cat' is not a label"),
        (f"1 {10**30}:1", "lies beyond"),
    ],
)
def test_svmlight_faults_are_located(line, message):
    assert message in refusal(text_file("x.svm", f"1 1:1 4:1\n\n{line}"), 4, index_base=1)


@pytest.mark.parametrize("X", [matrix(), sparse_matrix(), sparse_matrix() * 1j])
def test_matrix_market(X):
    scipy.io.mmwrite("x.mtx", X)
    X = X if isinstance(X, np.ndarray) else X.toarray()
    content = Path("x.mtx").read_text().replace("\n", "\r\n")
    Path("X.MTX.GZ").write_bytes(gzip.compress(content.encode("utf-8-sig")))
    assert_embeds("x.mtx", X)
    assert_embeds("X.MTX.GZ", X.T, transpose=True)


def test_symmetric_pattern():
    text_file("x.txt", "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1")
    np.testing.assert_array_equal(read("x.txt"), [[1, 1], [1, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BANNER + "2 3 2\n1 1 1\n2 3 nan\n", "row 1, column 2 is NaN"),
        (BANNER + "2 3 2\n1 1 1\n", "truncated"),
        (BANNER + "2 3 2\n1 1 1\n2 3", "truncated"),
        (BANNER + "% note\n2 3 2\n1 1 1\n2 4 1\n", "Line 5"),
        (BANNER + "2 3 2\n1 1 1\n2 3 1,5\n", "line 4: '2 3 1,5'"),
        *[
            (BANNER + f"2 3 2\n\n1 1 {value}\n2 3 1\n", f"line 4: '1 1 {value}'")
            for value in ("1.234.567", "3-4", "3e", "1 234.5")
        ],
        (BANNER.replace("coordinate", "array") + "1 3\n1 2\n3\n4\n", "line 3: '1 2'"),
        (BANNER.replace("real", "integer") + "2 3 1\n2 3 1.5\n", "line 3: '2 3 1.5'"),
        (BANNER + f"2 3 {10**15}\n1 1 1\n", "claims 1,000,000,000,000,000 entries"),
    ],
)
def test_matrix_market_faults(content, message):
    assert message in refusal(text_file("x.mtx", content), 3)


def test_an_absurd_number_of_rows_is_refused_before_loading():
    with pytest.raises(MemoryError, match=r"x\.mtx, of shape"):
        read(text_file("x.mtx", BANNER + f"{10**15} 3 1\n1 1 1\n"))
