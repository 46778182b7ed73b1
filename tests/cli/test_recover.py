"""``gpusketch recover``."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.fft

import gpusketch as gs
from gpusketch.cli import main
from gpusketch.recovery import decoder
from tests.recovery.helpers import sparse_signals

X = sparse_signals(5, 120, 3)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs ``gpusketch`` where x.npy has been embedded as y.npy; gives its exit code and text."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["gpusketch", *line.split()])
        with pytest.raises(SystemExit) as exit_:
            main()
        return exit_.value.code, *capsys.readouterr()

    np.save("x.npy", X)
    assert run("embed x.npy y.npy --dim 48")[0] == 0
    return run


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--method omp --sparsity 3",
        "--noise 1e-9 --noise-norm inf",
        "--method cosamp --noise 1e-9",
    ],
)
def test_the_signals_come_back(command, flags):
    code, out, err = command(f"recover y.npy back.npy {flags}")
    assert (code, out) == (0, "")
    assert "5 of 5 rows converged" in err
    np.testing.assert_allclose(np.load("back.npy"), X, atol=1e-7)


def test_batches_of_single_precision_text(command, monkeypatch):
    monkeypatch.setattr(decoder, "_BATCH_ENTRIES", 1)
    np.save("single.npy", X.astype("f4"))
    command("embed single.npy y.csv --dim 48")
    code, out, _ = command("recover y.csv back.npy --json")
    assert (code, json.loads(out)["converged"]) == (0, [True] * 5)
    np.testing.assert_allclose(np.load("back.npy"), X, atol=1e-6)


def test_an_image_from_a_saved_complex_sketch(command):
    image, sketch = scipy.fft.idctn(X[0].reshape(10, 12), norm="ortho"), gs.HashedFourier(120, 24)
    sketch.save("s.json")
    np.save("z.npy", sketch.apply(image.ravel()))
    flags = "--sketch s.json --real --basis dct --image-shape 10x12"
    assert command(f"recover z.npy back.npy {flags}")[0] == 0
    back = np.load("back.npy")
    assert (back.shape, back.dtype) == ((120,), float)
    np.testing.assert_allclose(back, image.ravel(), atol=1e-12)


@pytest.mark.parametrize("name", ["w.npy", "row.csv", "column.csv"])
def test_weights_from_a_file(command, name):
    x = sparse_signals(1, 120, 30)[0]
    weights, sketch = np.where(x != 0, 0.01, 1), gs.load("y.npy.sketch.json")
    np.save("z.npy", sketch.apply(x))
    np.save("w.npy", weights)
    np.savetxt("row.csv", weights[None], delimiter=",")
    np.savetxt("column.csv", weights)
    assert command(f"recover z.npy back.npy --sketch y.npy.sketch.json --weights {name}")[0] == 0
    np.testing.assert_allclose(np.load("back.npy"), x, atol=1e-9)


def test_unreadable_weights_get_advice_that_can_be_followed(command):
    Path("w.csv").write_text("name,weight\n" + "a,1.5\n" * 120)
    code, _, err = command("recover y.npy back.npy --weights w.csv")
    assert code == 1
    assert "give --weights plain numbers" in err


def test_failure_to_converge_exits_with_advice(command):
    code, out, err = command("recover y.npy back.npy --method htp --sparsity 1 --json")
    assert code == 3
    assert "raise --sparsity" in err
    residual = gs.load("y.npy.sketch.json").apply(np.load("back.npy")) - np.load("y.npy")
    np.testing.assert_allclose(json.loads(out)["residual"], np.linalg.norm(residual, axis=1))


def test_an_output_is_replaced_only_by_force(command):
    np.save("back.npy", [1])
    assert command("recover y.npy back.npy")[0] == 1
    assert np.load("back.npy").tolist() == [1]
    assert command("recover y.npy back.npy --force")[0] == 0
    assert np.load("back.npy").shape == X.shape


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.npy back.npy", "absent.npy"),
        ("x.npy back.npy", "--sketch"),
        ("x.npy back.npy --sketch y.npy.sketch.json", "120 columns"),
        ("bad.npy back.npy --sketch y.npy.sketch.json", "row 2"),
        ("y.npy y.npy --force", "y.npy"),
        ("y.npy back.txt", "must end in"),
        ("y.npy back.npy --method omp", "needs sparsity"),
        ("y.npy back.npy --weights y.npy", "each of 120 entries"),
        ("y.npy back.npy --noise -1", "at least 0"),
        ("y.npy back.npy --basis dct --image-shape wide", "such as 256x256"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing(command, line, message):
    Y = np.load("y.npy")
    np.save("bad.npy", np.where(np.arange(5)[:, None] == 2, np.nan, Y))
    before = sorted(Path().iterdir())
    code, _, err = command(f"recover {line}")
    assert (code, err.count("\n")) == (1, 1)
    assert message in err
    assert sorted(Path().iterdir()) == before
    np.testing.assert_array_equal(np.load("y.npy"), Y)
