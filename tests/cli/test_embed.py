"""``gpusketch embed``."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.cli import main
from gpusketch.datasets.embedding import engines
from tests.datasets.helpers import assert_sketched, matrix

X = matrix(40, 600, "f4")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs ``gpusketch embed`` in this process, and gives its exit code and standard error."""
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["gpusketch", "embed", *arguments.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        assert printed.out == ""
        return stopped.value.code, printed.err

    return run


@pytest.mark.parametrize(
    ("flags", "sketch"),
    [
        ("", gs.SparseSign(600, 16)),
        ("--seed 7 --nnz-per-column 2", gs.SparseSign(600, 16, seed=7, nnz_per_column=2)),
        ("--method sparse-binary --p 2", gs.SparseBinary(600, 16, p=2)),
        (
            "--method masked-gaussian --block-size 4 --weights sign",
            gs.MaskedGaussian(600, 16, block_size=4, weights="sign"),
        ),
        (
            "--method hashed-hadamard --bucket-size 3 --no-flip-signs",
            gs.HashedHadamard(600, 16, bucket_size=3, flip_signs=False),
        ),
        ("--method hashed-fourier", gs.HashedFourier(600, 16, real_output=True)),
        ("--method hashed-fourier --no-real-output", gs.HashedFourier(600, 16)),
        ("--method fast-jl --density 0.5", gs.FastJL(600, 16, density=0.5)),
    ],
)
def test_flags_choose_the_sketch(command, flags, sketch):
    code, printed = command(f"x.npy out.npy --dim 16 --backend reference {flags}")
    assert code == 0
    assert "wrote out.npy: 40 x 16" in printed
    assert gs.load("out.npy.sketch.json") == sketch
    assert_sketched(np.load("out.npy"), X, sketch)


def test_auto_says_which_back_end_it_took(command, monkeypatch):
    monkeypatch.setattr(engines, "auto_problem", lambda: "no device")
    assert "on the cpu back end" in command("x.npy out.npy --dim 4")[1]


def test_auto_takes_a_working_gpu(command, cupy):
    assert "on the cuda back end" in command("x.npy out.npy --dim 4")[1]


def test_cuda_never_falls_back(command, monkeypatch):
    monkeypatch.setattr("gpusketch.backends.cuda_problem", lambda: "no device")
    code, printed = command("x.npy out.npy --dim 4 --backend cuda")
    assert (code, printed) == (1, "error: the cuda back end is unavailable: no device\n")


def test_eps_keeps_distances(command):
    assert command("x.npy x.npy out.npy --eps 0.6 --method gaussian --backend reference")[0] == 0
    Y = np.load("out.npy")[:40]
    ratios = ((Y[1:] - Y[0]) ** 2).sum(1) / ((X[1:] - X[0]) ** 2).sum(1)
    assert Y.shape[1] == gs.min_components(80, 0.6)
    assert abs(ratios - 1).max() < 0.6


def test_a_saved_sketch_is_reused_with_its_reading_options(command):
    Path("train.csv").write_bytes("name;a;b;y\nZoë;1,5;2;x\n".encode("cp1252"))
    Path("test.csv").write_text("name,a,b,y\nAnn,1.5,2,z\n")
    reading = "--id-column name --drop y --encoding cp1252 --decimal , --delimiter ; --header"
    assert command(f"train.csv train.npy --dim 2 --seed 4 {reading}")[0] == 0
    code, printed = command("test.csv test.npy --sketch train.npy.sketch.json --dim 2")
    assert code == 0
    assert "--drop, --id-column as recorded" in printed
    np.testing.assert_array_equal(np.load("test.npy"), np.load("train.npy"))
    assert np.load("train.npy.id.npy").tolist() == ["Zoë"]


def test_svmlight_width_and_base(command):
    Path("x.svm").write_text("1 2:1\n")
    code, printed = command("x.svm out.npy --dim 2 --n-features 9 --index-base 0")
    assert code == 0
    assert "9 features, with indices from 0" in printed
    assert_sketched(np.load("out.npy"), np.eye(9)[[2]], gs.SparseSign(9, 2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("x.npy out.npy", "give one of --dim, --eps and --sketch"),
        ("x.npy out.npy --dim 4 --eps 0.1", "give one of"),
        ("x.npy out.npy --dim 0", "nearest valid value is 1"),
        ("x.npy out.npy --eps 0.01", "600"),
        ("x.npy out.npy --dim 4 --method fast", "choose from sparse-sign"),
        ("x.npy out.npy --dim 4 --backend gpu", "choose from auto"),
        ("x.npy out.npy --dim 4 --block-size 2", "does not apply to sparse-sign"),
        ("x.npy out.npy --dim 4 --encoding klingon", "encoding='klingon' is unknown"),
        ("x.npy out.npy --dim 4 --n-features 5", "has 600 features, not 5"),
        ("x.npy out.npy --sketch s.json --seed 2", "--seed 2 conflicts with --sketch s.json"),
        ("x.npy out.npy --sketch s.json", "has 600 features, but the sketch takes 5"),
        ("x.npy out.npy --sketch x.npy", "not a saved sketch"),
        ("y.npy out.npy --dim 4", "y.npy: No such file"),
        ("x.npy no/out.npy --dim 4", "no: no such folder"),
        ("x.npy out.xlsx --dim 4", "must end in one of .npy"),
        ("x.npy x.npy --dim 4 --force", "would overwrite the input"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(command, arguments, message):
    gs.SparseSign(5, 4).save("s.json")
    code, printed = command(arguments)
    assert code == 1
    assert printed.count("\n") == 1
    assert message in printed
    assert sorted(os.listdir()) == ["s.json", "x.npy"]


def test_force(command):
    assert command("x.npy out.npy --dim 4")[0] == 0
    assert "already exists; pass --force" in command("x.npy out.npy --dim 6")[1]
    assert command("x.npy out.npy --dim 6 --force")[0] == 0
    assert np.load("out.npy").shape == (40, 6)


def test_a_missing_library_names_its_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "'io' extra" in command("x.npy out.h5 --dim 4")[1]


def test_a_terminal_gets_a_progress_bar(command, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal := Terminal())
        command("x.npy out.npy --dim 4")
    assert "40 of 40 rows" in terminal.getvalue()


def test_a_small_run_imports_nothing_that_it_does_not_need(command):
    script = "import sys, gpusketch.cli\ntry: gpusketch.cli.main()\nfinally: print(*sys.modules)"
    arguments = ["embed", "x.npy", "out.npy", "--dim", "4", "--backend", "cpu"]
    run = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert run.returncode == 0
    heavy = {"cupy", "dask", "h5py", "pandas", "pyarrow", "rich.progress", "scipy.sparse", "zarr"}
    assert not heavy & set(run.stdout.split())


def test_a_repeated_flag_is_never_ignored_in_silence(command):
    Path("x.csv").write_text("id,label,note,a,b\np,1,x,1.5,2\n")
    flags = "--dim 9 --dim=2 --id-column label --id-column id --keep label --keep note"
    code, printed = command(f"x.csv out.npy {flags} --backend reference")
    assert code == 0
    assert "--dim is given 2 times, and only the last counts\n" in printed
    assert "--id-column is given 2 times, and only the last counts; --keep" in printed
    assert printed.count("is given") == 2
    assert [np.load(f"out.npy.{role}.npy")[0] for role in ("id", "label", "note")] == ["p", 1, "x"]
