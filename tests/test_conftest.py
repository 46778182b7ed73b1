import subprocess
import sys
import warnings
from pathlib import Path

import pytest


def test_require_gpu_fails_without_a_device(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    command = [sys.executable, "-m", "pytest", "--require-gpu", "--collect-only", Path(__file__)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode != 0
    assert "no GPU works" in result.stderr


@pytest.mark.parametrize("category", [DeprecationWarning, FutureWarning])
def test_a_deprecation_that_our_code_causes_is_an_error(category):
    with pytest.raises(category):
        warnings.warn_explicit("old", category, "fft.py", 1, module="gpusketch.backends.cuda.fft")
