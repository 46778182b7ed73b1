"""pandas data frames, held by the caller or saved with their metadata."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.datasets.helpers import assert_embeds, carried, matrix, read, refusal

X = matrix(40, 6)
IDS = [f"r{k}" for k in range(40)]


def source_of(frame, form):
    if form == "held":
        return frame
    getattr(frame, f"to_{form}")(f"x.{form}")
    return f"x.{form}"


each_form = pytest.mark.parametrize("form", ["held", "parquet", "feather"])


def named(index=None):
    return pd.DataFrame(X, index).add_prefix("f")


@each_form
@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.period_range("2024-01", periods=40, freq="M"), ["2024-01", "2024-02"]),
        (pd.interval_range(0, 40), ["(0, 1]", "(1, 2]"]),
    ],
)
def test_indexes_that_arrow_stores_as_numbers(form, index, first):
    assert_embeds(source_of(named(index), form), X)
    assert carried()[:2] == first


@each_form
def test_carried_numbers_stay_numbers(form):
    frame = named().assign(n=np.arange(40) + 2**60, w=np.float32(0.5), ok=True)
    assert_embeds(source_of(frame, form), X, id_column="n", keep=["w", "ok"])
    assert carried() == [2**60 + k for k in range(40)]
    assert [np.load(f"out.npy.{role}.npy").dtype for role in ("w", "ok")] == [float, bool]


@each_form
def test_the_index_by_its_name(form):
    source = source_of(named(pd.Index(IDS, name="key")).assign(n=range(40)), form)
    assert_embeds(source, X, id_column="key", drop="n")
    assert carried() == IDS
    assert_embeds(source, X, id_column="n", keep="key")
    assert (carried(), carried("key")) == (list(range(40)), IDS)


@each_form
def test_a_kept_column_called_id(form):
    assert_embeds(source_of(named().assign(id=IDS), form), X, keep="id")
    assert sorted(map(str, Path().glob("out.npy.*.npy"))) == ["out.npy.id.npy"]
    assert carried() == IDS
    assert_embeds(source_of(named(IDS[::-1]).assign(id=IDS), form), X, keep="id")
    columns = [np.load(path).tolist() for path in Path().glob("out.npy.*.npy")]
    assert sorted(columns) == [IDS, IDS[::-1]]


@each_form
def test_a_column_of_vectors_beside_nested_lists(form):
    frame = pd.DataFrame({"v": list(X), "boxes": [[[1.0, 2.0]]] * 40}, IDS)
    assert_embeds(source_of(frame, form), X)
    assert carried() == IDS
    frame["v"] = [*X[:7], X[7, :5], *X[8:]]
    assert "row 7, column 5 ('v'): this row has 5 entries" in refusal(source_of(frame, form), 6)
    frame["v"] = [*X[:7], None, *X[8:]]
    assert "row 7, column 0 ('v') is empty" in refusal(source_of(frame, form), 6)


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("upper", ["ab", "abc"])
def test_two_levels_of_names_in_csv(has_index, upper):
    columns = pd.MultiIndex.from_product([list(upper), range(2001, 2001 + 6 // len(upper))])
    pd.DataFrame(X, columns=columns).to_csv("x.csv", index=has_index)
    assert "may be a second row of names" in refusal("x.csv", 6)
    np.testing.assert_array_equal(read("x.csv", header=True)[1:], X)
    pd.DataFrame(X, columns=columns.get_level_values(0)).to_csv("x.csv", index=has_index)
    np.testing.assert_array_equal(read("x.csv"), X)


@pytest.mark.parametrize("orient", ["split", "columns", "index", "records", "values"])
def test_one_json_document_is_named(orient):
    named().to_json("x.json", orient=orient)
    assert "is one JSON document" in refusal("x.json", 6)


def test_a_named_column_among_numbered_ones():
    assert_embeds(pd.DataFrame(X).assign(id=IDS), X, id_column="id")
    assert carried() == IDS


def test_numbers_beside_a_matrix_leave_positions_as_they_are():
    np.savez("x.npz", X, columns=np.arange(1, 7))
    np.testing.assert_array_equal(read("x.npz", drop="1"), np.delete(X, 1, axis=1))
