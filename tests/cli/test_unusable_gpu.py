"""A GPU that is there but cannot work: auto says why and takes the CPU, and cuda gives a remedy."""

import numpy as np
import pytest
from typer.testing import CliRunner

import gpusketch as gs
from gpusketch.cli import app

X = np.random.default_rng(0).standard_normal((5, 22))
FULL, BUSY = 2, 46


def refuse_a_context(status):
    def spoil(cupy, simulator, monkeypatch):
        def fail():
            raise cupy.cuda.runtime.CUDARuntimeError(status)

        monkeypatch.setattr(cupy.cuda.runtime, "memGetInfo", fail)

    return spoil


def leave_little_memory(cupy, simulator, monkeypatch):
    simulator.configure(memory=3 << 20)


def remove_cublas(cupy, simulator, monkeypatch):
    def fail(*arguments, **keywords):
        raise ImportError("libcublas.so.13: cannot open shared object file")

    monkeypatch.setattr(cupy, "matmul", fail)


def remove_cufft(cupy, simulator, monkeypatch):
    def look_up(name):
        raise ImportError("Failure finding libcufft.so") if name == "cufft" else AttributeError

    monkeypatch.delattr(cupy.cuda, "cufft")
    monkeypatch.setattr(cupy.cuda, "__getattr__", look_up)


@pytest.fixture
def embed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    arguments = ["embed", "x.npy", "y.npy", "--dim", "4"]
    return lambda *more: CliRunner().invoke(app, [*arguments, *more], catch_exceptions=False)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (refuse_a_context(FULL), "memory is full"),
        (refuse_a_context(BUSY), "busy"),
        (leave_little_memory, "only 3 MiB"),
        (remove_cublas, "cannot use cuBLAS"),
        (remove_cufft, "cannot use cuFFT"),
    ],
)
def test_auto_says_why_and_takes_the_cpu(spoil, reason, embed, cupy, simulator, monkeypatch):
    spoil(cupy, simulator, monkeypatch)
    printed = embed("--method", "gaussian").stderr
    assert "warning: not using a GPU" in printed
    assert reason in printed
    assert "on the cpu back end" in printed
    np.testing.assert_allclose(np.load("y.npy"), X @ gs.Gaussian(22, 4).to_dense().T, atol=1e-6)


@pytest.mark.parametrize(
    ("spoil", "method", "remedy"),
    [
        (refuse_a_context(FULL), "gaussian", "full.*CUDA_VISIBLE_DEVICES"),
        (refuse_a_context(BUSY), "gaussian", "busy.*nvidia-smi"),
        (remove_cublas, "gaussian", "cuBLAS.*pip install"),
        (remove_cufft, "hashed-fourier", "cuFFT.*pip install"),
    ],
)
def test_cuda_gives_a_remedy(spoil, method, remedy, embed, cupy, simulator, monkeypatch):
    spoil(cupy, simulator, monkeypatch)
    with pytest.raises(RuntimeError, match=remedy):
        embed("--method", method, "--backend", "cuda")


def test_our_own_kernels_need_neither_library(embed, cupy, simulator, monkeypatch):
    remove_cublas(cupy, simulator, monkeypatch)
    assert "on the cuda back end" in embed("--backend", "cuda").stderr
    assert "cannot use cuBLAS" in CliRunner().invoke(app, ["info"]).stdout
