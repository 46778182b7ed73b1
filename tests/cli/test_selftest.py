import importlib
import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from gpusketch.cli import app


def selftest(*arguments):
    return CliRunner().invoke(app, ["selftest", *arguments], catch_exceptions=False)


@pytest.fixture
def corrupted_kernel(cupy, monkeypatch):
    """The CUDA back end, with one bit wrong in a multiplier of its generator."""
    launch = importlib.import_module("gpusketch.backends.cuda.launch")
    source = launch.sources.source

    def corrupted(file):
        assert "0xD2511F53" in source(file)
        return source(file).replace("0xD2511F53", "0xD2511F51")

    monkeypatch.setattr(launch.sources, "source", corrupted)
    # Without their caches, so that no sound kernel is used here and no corrupt one afterwards.
    for name in ("_kernel", "_module"):
        monkeypatch.setattr(launch, name, getattr(launch, name).__wrapped__)


def test_the_table_gives_the_largest_errors():
    result = selftest("--backend", "cpu", "--only", "sparse-sign/float*/batch")
    header, row, summary = (line.split() for line in result.stdout.splitlines())
    assert result.exit_code == 0
    assert header[-3:] == ["float32", "float64", "float16"]
    assert row[0] == "sparse-sign"
    assert float(row[2]) < 1e-14 < float(row[1]) < 1e-6
    assert " ".join(summary) == "cpu: 3 passed, 0 failed, 0 skipped"


@pytest.mark.usefixtures("corrupted_kernel")
def test_a_corrupted_kernel_is_caught(tmp_path):
    cases = "--only", "sparse-sign/float32/adjoint", "--only", "fwht/float32/n=2^3"
    result = selftest(*cases, "--json", "--junit", str(tmp_path / "report.xml"))
    report = json.loads(result.stdout)
    assert (result.exit_code, report["backend"]) == (1, "cuda")
    assert [case["status"] for case in report["cases"]] == ["failed", "passed"]
    assert report["cases"][0]["error"] > 0.1
    suite = ElementTree.parse(tmp_path / "report.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite.find("testcase[failure]").get("name") == "float32/adjoint"
    assert "failed sparse-sign/float32/adjoint: relative error" in selftest(*cases).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--backend", "cuda"], "the cuda back end is unavailable"),
        (["--backend", "reference"], "choose cpu or cuda"),
        (["--backend", "cpu", "--only", "sparse"], "no case matches 'sparse'"),
        (["--backend", "cpu", "--junit", "absent/report.xml"], "No such file"),
    ],
)
def test_mistakes_fail_in_one_line(arguments, message, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    command = [sys.executable, "-m", "gpusketch", "selftest", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr
    assert result.stderr.count("\n") == 1
