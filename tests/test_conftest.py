import subprocess
import sys
from pathlib import Path


def test_require_gpu_fails_without_a_device(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    command = [sys.executable, "-m", "pytest", "--require-gpu", "--collect-only", Path(__file__)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode != 0
    assert "no GPU works" in result.stderr
