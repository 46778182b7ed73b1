"""Public data sets, against an independent reading of each."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from sklearn.datasets import load_svmlight_file

from gpusketch.datasets.embedding import engines
from gpusketch.operators.kinds import KINDS, create
from tests.datasets.helpers import assert_embeds, carried


@pytest.fixture(autouse=True)
def moderate_batches(small_batches, monkeypatch):
    monkeypatch.setattr(engines, "BATCH_BYTES", 1 << 19)


@pytest.mark.parametrize("method", KINDS)
def test_citeseer(shared_data, method):
    path = shared_data / "citeseer.npz"
    assert_embeds(path, scipy.sparse.load_npz(path), create(method, 3703, 16), backend="cpu")


def test_mnist(shared_data):
    path = shared_data / "mnist_5k.csv.gz"
    table = np.loadtxt(path, delimiter=",")
    assert_embeds(path, table[:, :-1], id_column=-1, backend="cpu")
    assert carried() == [f"{digit:g}" for digit in table[:, -1]]


def test_cells(shared_data):
    path = shared_data / "cells.mtx.gz"
    assert len(assert_embeds(path, scipy.io.mmread(path).toarray().T, transpose=True)) == 1107


def test_agaricus(shared_data):
    X, labels = load_svmlight_file(shared_data / "agaricus.svm", zero_based=False)
    assert_embeds(shared_data / "agaricus.svm", X)
    assert carried("label") == labels.tolist()


def test_sift(shared_data):
    path = shared_data / "siftmicro.fvecs"
    assert_embeds(path, np.fromfile(path, "<f4").reshape(100, 129)[:, 1:])


def test_camera(shared_data):
    assert_embeds(shared_data / "camera.npz", np.load(shared_data / "camera.npz")["data"])
