"""The notebook's cells run in order, here on the CPU, with pip's work left out."""

import json
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CELLS = json.loads((ROOT / "examples/gpu_report.ipynb").read_text(encoding="utf-8"))["cells"]
SMALL = ["--rows", "5", "--features", "512", "--components", "16", "--repeats", "1", "--no-peers"]


@pytest.fixture
def run_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    installed, real_run = [], subprocess.run

    def run(command, **options):
        return installed.append(command[-1]) if "pip" in command else real_run(command, **options)

    def run_cells(**parameters):
        names = {}
        for cell in CELLS:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), names)
            if "parameters" in cell["metadata"].get("tags", []):
                assert parameters.keys() <= names.keys()
                names.update(parameters)
        return installed, (tmp_path / "report.md").read_text(encoding="utf-8")

    monkeypatch.setattr(subprocess, "run", run)
    return run_cells


def test_the_report_holds_the_self_test_and_the_times(run_notebook):
    installed, report = run_notebook(
        SOURCE=str(ROOT),
        BACKEND="cpu",
        SELFTEST_OPTIONS=["--only", "gaussian/float32/*"],
        BENCH_OPTIONS=["gaussian", *SMALL],
    )
    assert installed[0] == f"gpusketch[plot] @ {ROOT.as_uri()}"
    assert installed[1].startswith("gpusketch[cuda1")
    assert "measured on the cpu back end" in report
    assert "0 failed" in report
    assert "| gaussian | gaussian | 5 × 512 → 16, float32 |" in report


def test_a_command_that_stops_is_reported_too(run_notebook):
    installed, report = run_notebook(SOURCE="https://example.org/gpusketch.git", BACKEND="tpu")
    assert installed[0].endswith("@ git+https://example.org/gpusketch.git")
    assert report.count("error: backend='tpu' is unknown") == 2
