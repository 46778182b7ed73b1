"""`embed` on a real cluster of processes, on the loopback interface."""

import os
import pickle
import signal
import socket
from pathlib import Path
from types import SimpleNamespace

import dask
import dask.array as da
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.sparse
import zarr
from typer.testing import CliRunner

import gpusketch as gs
from gpusketch.cli import app
from gpusketch.datasets.embedding import cluster, engines
from gpusketch.datasets.reading.dataset import Dataset
from gpusketch.datasets.writing import stores
from tests.datasets.helpers import assert_embeds, assert_sketched, carried, matrix

X = matrix(500)
SKETCH = gs.SparseSign(24, 10, seed=3)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    # With or without a dashboard, the scheduler serves HTTP, so that needs an address too.
    with (
        dask.config.set({"temporary-directory": str(tmp_path_factory.mktemp("dask"))}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            host="127.0.0.1",
            dashboard_address=None,
        ) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def small_batches_on_workers(client):
    client.wait_for_workers(2)
    client.run(shrink_batches)


def shrink_batches():
    engines.BATCH_BYTES = 4096


def sabotage(marker, batch_number, is_fatal):
    """The first worker to have written this batch dies, or fails."""
    write = stores.Store.write

    def patched(store, batch, *rest):
        write(store, batch, *rest)
        if batch == batch_number and not marker.exists():
            marker.touch()
            if is_fatal:
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError("a passing fault")

    stores.Store.write = patched


def test_the_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [
        s for process in processes for s in process.net_connections() if s.status == "LISTEN"
    ]
    assert {s.laddr.ip for s in sockets} == {"127.0.0.1"}


@pytest.mark.parametrize("output", ["out.npy", "out.zarr"])
def test_workers_read_and_write_their_own_shards(client, output, monkeypatch):
    np.save("a.npy", X[:333])
    np.save("b.npy", X[333:])
    gs.embed(["a.npy", "b.npy"], SKETCH, "local.npy", backend="reference")
    monkeypatch.setattr(Dataset, "read", None)
    monkeypatch.setattr(stores.Store, "write", None)
    sent, submit = [], client.submit
    monkeypatch.setattr(client, "submit", lambda *a, **k: sent.append(a) or submit(*a, **k))
    gs.embed(["a.npy", "b.npy"], SKETCH, output, backend="reference", client=client)
    Y = np.load(output) if output == "out.npy" else zarr.open_array(output)[:]
    assert_sketched(Y, X, SKETCH)
    np.testing.assert_array_equal(Y, np.load("local.npy"))
    assert len(sent) > 2
    assert max(len(pickle.dumps(task)) for task in sent) < 3000


def test_other_formats_and_their_ids(client):
    ids = [f"r{k}" for k in range(500)]
    frame = pd.DataFrame(X, ids).add_prefix("f")
    frame[:200].to_csv("a.csv")
    frame[200:300].to_csv("b.csv.gz")
    frame[300:].to_parquet("c.parquet", row_group_size=50)
    assert_embeds(["a.csv", "b.csv.gz", "c.parquet"], X, client=client)
    assert carried() == ids
    scipy.sparse.save_npz("x.npz", scipy.sparse.csr_array(X))
    assert_embeds("x.npz", X, client=client)


def test_arrays(client):
    assert_embeds(da.from_array(X, (64, 7)), X, client=client)
    with pytest.raises(TypeError, match="workers cannot read the ndarray"):
        gs.embed(X, SKETCH, "no.npy", client=client)


def test_nan_is_located(client):
    bad = X.copy()
    bad[400, 17] = np.nan
    np.save("x.npy", bad)
    for source in ("x.npy", da.from_array(bad, (64, 7))):
        with pytest.raises(ValueError, match="row 400, column 17 is NaN"):
            assert_embeds(source, X, client=client)
        assert os.listdir() == ["x.npy"]


def test_the_command(client):
    np.save("x.npy", X)
    arguments = f"embed x.npy out.npy --dim 10 --seed 3 --scheduler {client.scheduler.address}"
    result = CliRunner().invoke(app, [*arguments.split(), "--backend", "reference"])
    assert result.exit_code == 0
    assert_sketched(np.load("out.npy"), X, SKETCH)


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(OSError, match=address):
            cluster.connect(address)


def test_a_failed_run_resumes(client):
    np.save("x.npy", X)
    client.run(sabotage, Path("failed").absolute(), 9, False)
    with pytest.raises(OSError, match="a passing fault"):
        assert_embeds("x.npy", X, client=client)
    assert gs.embed("x.npy", SKETCH, "out.npy", backend="reference").resumed_rows > 0
    assert_sketched(np.load("out.npy"), X, SKETCH)


def test_workers_that_cannot_see_the_output_are_named(client, monkeypatch):
    np.save("x.npy", X)
    monkeypatch.setattr(cluster, "os", SimpleNamespace(path=SimpleNamespace(isdir=os.path.isfile)))
    with pytest.raises(RuntimeError, match=r"tcp://127\.0\.0\.1.* does not see"):
        assert_embeds("x.npy", X, client=client)


def test_a_worker_killed_mid_run(client):
    np.save("x.npy", X)
    before = set(client.run(os.getpid).values())
    client.run(sabotage, Path("killed").absolute(), 4, True)
    gs.embed("x.npy", SKETCH, "out.zarr", backend="reference", client=client)
    assert Path("killed").exists()
    assert before - set(client.run(os.getpid).values())
    gs.embed("x.npy", SKETCH, "local.npy", backend="reference")
    np.testing.assert_array_equal(zarr.open_array("out.zarr")[:], np.load("local.npy"))
