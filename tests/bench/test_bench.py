"""The benchmark runs, and refuses wrong results. No time is judged here."""

import json
import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import gpusketch as gs
from bench import sweep
from bench.__main__ import main
from gpusketch.benchmark import timing
from gpusketch.benchmark.workloads import BY_KIND, BY_SHAPE
from gpusketch.cli import app

SMALL = ["--rows", "5", "--features", "512", "--components", "16", "--repeats", "1"]


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(timing, "settled_host_seconds", timing.host_seconds)
    monkeypatch.setattr(timing, "_SHORTEST_SAMPLE", 0)
    monkeypatch.setattr(timing, "_FILLER_BYTES", 512)


def run(tmp_path, *arguments):
    main([*arguments, *SMALL, "--json", str(tmp_path / "results.json")])
    return json.loads((tmp_path / "results.json").read_text())["results"]


def test_every_workload_on_the_cpu(tmp_path, capsys):
    results = run(tmp_path)
    assert {result["workload"] for result in results} == set(BY_KIND)
    for result in results:
        assert result["relative_error"] < 1e-5
        assert result["rows_per_second"] == pytest.approx(5 / result["seconds"])
        assert len(result["speedups"]) == (2 if result["workload"] == "rotation" else 1)
    assert "x the speed of scikit-learn" in capsys.readouterr().out
    assert (tmp_path / "results.png").read_bytes().startswith(b"\x89PNG")


def test_every_workload_on_the_gpu(tmp_path, cupy):
    results = run(tmp_path, "--backend", "cuda")
    assert {result["workload"] for result in results} == set(BY_KIND)
    assert set(results[0]["speedups"]) == {"device copy", "cupyx.scipy.sparse", "cuBLAS"}
    for result in results:
        assert result["seconds_with_transfers"] > 0
        assert result["python_seconds"] > 0
        assert result["gpu"]["name"]
        assert result["gpu"]["sm_clock_mhz"] > 0


def test_fast_hadamard_transform_is_timed_where_installed(tmp_path, simulator, monkeypatch):
    calls = []
    peer = SimpleNamespace(__spec__=ModuleSpec("peer", None), hadamard_transform=calls.append)
    monkeypatch.setitem(sys.modules, "fast_hadamard_transform", peer)
    monkeypatch.setattr("gpusketch.benchmark.gpu_peers.as_tensor", lambda array: array.shape)
    assert "fast-hadamard-transform" in run(tmp_path, "fwht", "--backend", "cuda")[0]["speedups"]
    assert calls == [(5, 512)] * 3  # To warm up, and for each of the two clocks.


def test_a_wrong_result_is_not_timed(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "gpusketch.backends.cpu.sparse_apply", lambda spec, X, offset, out: out.fill(1)
    )
    with pytest.raises(RuntimeError, match=f"{gs.SparseSign.method}: relative error"):
        run(tmp_path, "sparse")


def command(*arguments):
    return CliRunner().invoke(app, ["bench", *arguments], catch_exceptions=False)


def test_the_command_runs_every_shape_and_prints_json():
    results = json.loads(command("shapes", "--json", *SMALL).stdout)["results"]
    assert {result["workload"] for result in results} == set(BY_SHAPE)
    for result in results:
        assert result["relative_error"] < 1e-5
        assert ("float32" in result["speedups"]) == (result["workload"] == "half")
        assert (result["shape"]["axis"] == 0) == (result["workload"] == "tall")


@pytest.mark.parametrize("workload", ["showcase", "fwht", "long"])
def test_the_command_takes_any_kind_type_and_axis(workload, backend):
    shape = [*SMALL, "--dtype", "bfloat16", "--axis", "0", "--method", "fast-jl"]
    printed = command(workload, *shape, "--backend", backend, "--json").stdout
    (result,) = json.loads(printed)["results"]
    assert result["method"] == ("fwht" if workload == "fwht" else "fast-jl")
    assert result["gigabytes_per_second"] * result["seconds"] == pytest.approx(5 * 512 * 2e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["showcase", "wide"], "choose from showcase"),
        (["--method", "pca"], "choose from sparse-sign"),
        (["--rows", "0"], "--rows=0"),
        (["--dtype", "int8"], "choose from float16"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(arguments, message):
    with pytest.raises(ValueError, match=message):
        command(*arguments)


def test_the_sweep_compares_with_the_peer():
    ours, peer = sweep.time_point("hadamard", sweep.Shape(3, 65, 16))
    assert ours > 0
    assert peer > 0
