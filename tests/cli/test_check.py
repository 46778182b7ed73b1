import json

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import pdist
from sklearn.neighbors import NearestNeighbors
from typer.testing import CliRunner

import gpusketch as gs
from gpusketch.analysis import embedding
from gpusketch.cli import app

X = np.random.default_rng(0).normal(size=(80, 50))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", X)


def run(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def check(line):
    return json.loads(run(f"check {line} --json").stdout)


def test_distortion_and_recall_match_scipy_and_scikit_learn():
    run("embed in.npy out.npy --dim 20")
    report, Y = check("in.npy out.npy --neighbours 5"), np.load("out.npy")
    expected = np.quantile(pdist(Y) / pdist(X), [0, 0.5, 1])
    assert [report[key] for key in ("min", "median", "max")] == pytest.approx(expected)
    true, found = (NearestNeighbors().fit(rows).kneighbors()[1] for rows in (X, Y))
    hits = [len(set(a) & set(b)) for a, b in zip(true, found, strict=True)]
    assert report["recall"] == pytest.approx(np.mean(hits) / 5)
    assert (report["is_exhaustive"], report["matches_sketch"]) == (True, True)


@pytest.mark.parametrize(
    "kind",
    ["masked-gaussian", "cauchy", "sparse-binary --p 1.5", "hashed-fourier --no-real-output"],
)
def test_each_kind_is_measured_in_its_own_norm(kind):
    scipy.sparse.save_npz("in.npz", scipy.sparse.csr_array(X))
    run(f"embed in.npz out.npy --dim 24 --method {kind}")
    report, expected = check("in.npz out.npy"), gs.distortion(gs.load("out.npy.sketch.json"), X)
    assert (report["min"], report["max"]) == pytest.approx((expected.min, expected.max))
    assert (tuple(report["norms"]), report["matches_sketch"]) == (expected.norms, True)


def test_reads_as_embed_did_and_skips_carried_columns():
    header = ",".join(["id", "label", *(f"x{i}" for i in range(50))])
    table = np.column_stack([np.arange(80), 1000 * X[:, 0], X])
    for name, part in [("a.csv", table[:30]), ("b.csv", table[30:])]:
        np.savetxt(name, part, delimiter=",", header=header, comments="")
    run("embed a.csv b.csv out.csv --dim 20 --id-column id --drop label")
    expected = gs.distortion(gs.SparseSign(50, 20), X)
    assert check("a.csv b.csv out.csv")["max"] == pytest.approx(expected.max, rel=1e-5)


def test_the_sample_is_seeded_and_bounded(monkeypatch):
    run("embed in.npy out.npy --dim 20")
    first, again, other = (check(f"in.npy out.npy --rows 9 --seed {s}") for s in (0, 0, 1))
    assert first == again != other
    assert (first["n_pairs"], first["neighbours"], first["matches_sketch"]) == (36, 8, True)
    monkeypatch.setattr(embedding, "_SAMPLE_ENTRIES", 5 * 70)
    assert check("in.npy out.npy")["n_sampled"] == 5


def test_ties_duplicates_and_no_sidecar():
    rows = np.eye(12)[[0, *range(12)]]
    np.save("in.npy", rows)
    np.save("out.npy", rows[:, ::-1])
    result = run("check in.npy out.npy --neighbours 3")
    assert "is missing" in result.stderr
    for expected in ("leaving out 1 of equal rows", "min 1.0000", "recall:     1.000", "####"):
        assert expected in result.stdout


def test_the_wrong_input_is_noticed():
    run("embed in.npy out.npy --dim 20")
    np.save("other.npy", X[::-1])
    assert "not what its sketch makes" in run("check other.npy out.npy").stderr
    for rows, message in [(X[1:], "79 rows, but out.npy has 80"), (X[:, 1:], "49 features")]:
        np.save("other.npy", rows)
        with pytest.raises(ValueError, match=message):
            run("check other.npy out.npy")


def test_plot(tmp_path):
    run("embed in.npy out.npy --dim 20")
    run("check in.npy out.npy --plot F.PNG")
    assert (tmp_path / "F.PNG").read_bytes().startswith(b"\x89PNG")
    for target, message in [("F.PNG", "--force"), ("in.npy", "must end in"), ("no/F.png", "no")]:
        with pytest.raises((ValueError, OSError), match=message):
            run(f"check in.npy out.npy --plot {target}")


@pytest.mark.parametrize("name", ["in.npy", "in.npz"])
def test_bits_are_measured_by_their_angles(name):
    scipy.sparse.save_npz("in.npz", scipy.sparse.csr_array(X))
    run(f"embed {name} out.npy --dim 500 --method gaussian --dtype bits --backend reference")
    report, bits = check(f"{name} out.npy"), np.unpackbits(np.load("out.npy"), 1, 500, "little")
    true, estimated = np.degrees(np.arccos(1 - pdist(X, "cosine"))), 180 * pdist(bits, "hamming")
    errors = abs(estimated - true)
    assert report["angle_error_degrees"] == pytest.approx(
        {"mean": errors.mean(), "max": errors.max()}
    )
    assert errors.mean() == pytest.approx(90 / 500**0.5 * (2 / np.pi) ** 0.5, rel=0.15)
    near, found = (
        NearestNeighbors(n_neighbors=10, metric=metric).fit(rows).kneighbors()[1]
        for rows, metric in ((X, "cosine"), (bits, "hamming"))
    )
    hits = [len(set(a) & set(b)) for a, b in zip(near, found, strict=True)]
    assert report["recall"] == pytest.approx(np.mean(hits) / 10, abs=0.02)  # Ties fall either way.
    assert report["matches_sketch"]
    np.save("other.npy", X[::-1])
    result = run("check other.npy out.npy")
    assert "not what its sketch makes" in result.stderr
    assert "degrees on average" in result.stdout
    with pytest.raises(ValueError, match="only the signs"):
        run("recover out.npy back.npy")


def test_float16_still_matches_its_sketch():
    run("embed in.npy out.npy --dim 20 --dtype float16")
    assert check("in.npy out.npy")["matches_sketch"]


def test_both_commands_warn_of_an_embedded_identifier():
    np.save("in.npy", np.column_stack([np.arange(80) * 1000, X]))
    for line in ("embed in.npy out.npy --dim 20", "check in.npy out.npy"):
        assert "warning: in.npy: column 0 looks like an identifier" in run(line).stderr
