"""A later run keeps the meaning of each feature, and what an earlier run left."""

import os
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpusketch as gs
from tests.datasets.helpers import (
    assert_embeds,
    assert_sketched,
    matrix,
    read,
    refusal,
    sparse_matrix,
    text_file,
)

SKETCH = gs.SparseSign(3, 10, seed=3)


def embed(source, sketch="out.npy.sketch.json", output="new.npy", **options):
    gs.embed(source, sketch, output, backend="reference", **options)
    return np.load(output)


def test_a_result_pickles_as_in_the_first_release():
    stored = (
        b"ccopy_reg\n_reconstructor\np0\n(cgpusketch.datasets.embedding\nEmbedResult\np1\n"
        b"c__builtin__\nobject\np2\nNtp3\nRp4\n(dp5\nVshape\np6\n(I3\nI2\ntp7\nsVdtype\np8\n"
        b"cnumpy\ndtype\np9\n(Vf4\np10\nI00\nI01\ntp11\nRp12\n(I3\nV<\np13\nNNNI-1\nI-1\nI0\n"
        b"tp14\nbsVbackend\np15\nVcpu\np16\nsVresumed_rows\np17\nI1\nsb."
    )
    result = gs.EmbedResult(shape=(3, 2), dtype=np.dtype("f4"), backend="cpu", resumed_rows=1)
    assert pickle.loads(stored) == result
    assert b"cgpusketch.datasets.embedding\nEmbedResult" in pickle.dumps(result, 0)


def test_a_recorded_dataset_is_never_swapped_for_another():
    X = matrix(5, 3)
    with h5py.File("a.h5", "w") as first, h5py.File("b.h5", "w") as second:
        first["counts"], second["scaled"] = X, 2 * X
    assert_embeds("a.h5", X, SKETCH, dataset="counts")
    with pytest.raises(ValueError, match="counts"):
        embed("b.h5")
    assert_sketched(embed("b.h5", dataset="scaled"), 2 * X, SKETCH)


def test_a_file_that_fits_in_two_ways_needs_a_choice(caplog):
    X = np.array([[1.5, 2.5, 3.5]])
    assert_embeds(text_file("a.csv", "17,1.5,2.5,3.5,1\n"), X, SKETCH, id_column=0, drop=-1)
    with pytest.raises(ValueError, match="--drop or without --id-column"):
        embed(text_file("b.csv", "1.5,2.5,3.5,1\n"))
    assert_sketched(embed("b.csv", drop=-1), X, SKETCH)
    assert "b.csv is read without the --id-column" in caplog.text


def test_transposed_features_in_another_order_are_refused():
    text_file("a.csv", "gene,c1\nA,1.5\nB,30\nC,500\n")
    text_file("b.csv", "gene,c2\nC,500\nA,1.5\nB,30\n")
    options = {"transpose": True, "id_column": "gene"}
    assert "feature 0 is 'C' in b.csv" in refusal(["a.csv", "b.csv"], 3, **options)
    assert_embeds("a.csv", np.array([[1.5, 30, 500]]), **options)
    with pytest.raises(ValueError, match="another order"):
        embed("b.csv")


def test_genes_as_rows_draw_a_warning(caplog):
    X = sparse_matrix(6, 4).tocsc()
    with h5py.File("x.h5", "w") as file:
        for part in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{part}"] = getattr(X, part)
        file["matrix/barcodes"] = [b"cell"] * 4
    read("x.h5", transpose=True)
    assert "genes" not in caplog.text
    read("x.h5")
    assert "rows are genes" in caplog.text


@pytest.mark.parametrize("suffix", ["sketch.json", "id.npy", "label.npy"])
def test_leftovers_of_an_absent_output_need_force_unless_nothing_is_lost(suffix):
    text_file("x.csv", "id,a,b,c\nAnn,1.5,2,3\n")
    leftover = Path(text_file(f"new.npy.{suffix}", "precious"))
    with pytest.raises(FileExistsError, match=suffix):
        embed("x.csv", SKETCH, id_column="id")
    assert leftover.read_text() == "precious"
    Y = embed("x.csv", SKETCH, id_column="id", force=True)
    os.remove("new.npy")
    with pytest.raises(FileExistsError, match=r"sketch\.json"):
        embed("x.csv", gs.SparseSign(3, 10, seed=4), id_column="id")
    np.testing.assert_array_equal(embed("x.csv", "new.npy.sketch.json"), Y)
