"""Inputs at URLs, from moto's S3 server and a plain HTTP server, both on loopback."""

import io
import logging
import os
import socket
import threading
from pathlib import Path

import fsspec
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from moto.server import create_backend_app
from safetensors.numpy import save_file
from werkzeug.serving import make_server
from werkzeug.utils import send_file

import gpusketch as gs
from gpusketch.datasets.embedding import journal
from gpusketch.datasets.reading import remote, retries
from gpusketch.datasets.reading.formats import paged
from gpusketch.datasets.reading.opening import open_dataset
from gpusketch.datasets.reading.options import ReadOptions
from tests.datasets.helpers import assert_embeds, assert_sketched, carried, matrix, read, refusal

X = matrix(500)
SKETCH = gs.SparseSign(24, 10)


class Server:
    """Notes where each GET's range starts and its length, and cuts those that ``drops`` picks."""

    def __init__(self, application):
        self._application, self.gets, self.drops = application, [], lambda start: False
        self._server = make_server("127.0.0.1", 0, self, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def __call__(self, environ, start_response):
        body = b"".join(self._application(environ, start_response))
        if environ["REQUEST_METHOD"] == "GET" and "list-type" not in environ["QUERY_STRING"]:
            start = int(environ.get("HTTP_RANGE", "bytes=0-")[6:].partition("-")[0] or 0)
            self.gets.append((start, len(body)))
            if self.drops(start):
                yield body[: len(body) // 2]
                environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
                return
        yield body

    def close(self):
        self._server.shutdown()
        self._server.server_close()


@pytest.fixture(scope="module")
def moto():
    server = Server(create_backend_app("s3"))
    yield server
    server.close()


@pytest.fixture(autouse=True)
def short_ranges(monkeypatch, caplog):
    caplog.set_level(logging.ERROR, "werkzeug")
    caplog.set_level(logging.INFO, "gpusketch")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(retries, "_PAUSES", (0, 0))
    monkeypatch.setattr(remote, "_SMALLEST_RANGE", 8192)
    monkeypatch.setattr(remote, "_LARGEST_RANGE", 32768)
    monkeypatch.setattr(journal, "_CHECKPOINT_SECONDS", 0)


@pytest.fixture
def s3(moto, monkeypatch):
    """The endpoint and the keys are explicit, so that no client looks for any other."""
    settings = {"endpoint_url": moto.url, "key": "dummy", "secret": "dummy"}
    monkeypatch.setitem(
        fsspec.config.conf, "s3", {**settings, "client_kwargs": {"region_name": "eu-west-1"}}
    )
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)  # Ours are the ones under test.
    moto.gets, moto.drops = [], lambda start: False
    system = fsspec.filesystem("s3")
    system.makedirs("bucket", exist_ok=True)
    return system


@pytest.fixture
def web(tmp_path):
    def application(environ, start_response):
        path = tmp_path / environ["PATH_INFO"][1:]
        if not path.is_file():
            start_response("404 Not Found", [])
            return []
        response = send_file(path, environ, conditional=server.has_ranges, etag=server.has_versions)
        if not server.has_versions:
            del response.headers["Last-Modified"]
        return response(environ, start_response)

    server = Server(application)
    server.has_ranges = server.has_versions = True
    yield server
    server.close()


def write_hdf5(name):
    with h5py.File(name, "w") as file:
        file["x"] = X


WRITERS = {
    "x.npy": lambda name: np.save(name, X),
    "x.npz": lambda name: np.savez(name, X),
    "x.h5": write_hdf5,
    "x.zarr": lambda name: zarr.create_array(name, data=X, chunks=(150, 24)),
    "x.safetensors": lambda name: save_file({"x": X}, name),
    "x.parquet": lambda name: pd.DataFrame({"v": list(X)}).to_parquet(name, row_group_size=200),
    "x.feather": pd.DataFrame({"v": list(X)}).to_feather,
    "x.csv.gz": lambda name: np.savetxt(name, X, delimiter=","),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_by_ranges_over_dropped_connections(name, s3, moto, caplog):
    WRITERS[name](name)
    s3.put(name, f"bucket/{name}", recursive=True)
    moto.gets, moto.drops = [], lambda start: len(moto.gets) in (2, 6)
    np.testing.assert_array_equal(read(f"s3://bucket/{name}"), X)
    assert "trying again" in caplog.text
    assert max(size for _, size in moto.gets) <= 32768


@pytest.mark.parametrize("codec", ["uncompressed", "zstd"])
def test_large_arrow_batches_pass_through_the_disk(codec, web, monkeypatch):
    monkeypatch.setattr(paged, "LARGE_BYTES", 5000)
    monkeypatch.setattr(paged, "STEP_BYTES", 3000)
    ids = [f"r{k % 7}" for k in range(500)]
    frame = pd.DataFrame({"v": list(X), "id": pd.Categorical(ids)})
    frame.to_feather("x.feather", compression=codec, chunksize=160)
    lengths, spool = [], paged.Spooled.read

    def noting(self, n_bytes):
        lengths.append(len(part) if isinstance(part := spool(self, n_bytes), bytes) else 0)
        return part

    monkeypatch.setattr(paged.Spooled, "read", noting)
    with open_dataset(f"{web.url}/x.feather", ReadOptions(id_column="id")) as data:
        web.gets = []
        values, found = data.read(slice(330, 500))
    np.testing.assert_array_equal(values, X[330:])
    assert found == {"id": ids[330:]}
    assert 0 < max(lengths) <= 5000
    assert sum(size for _, size in web.gets) < 0.8 * X.nbytes  # Earlier batches are not fetched.


def test_a_folder_and_a_pattern(s3):
    s3.pipe("bucket/set/_SUCCESS", b"")
    for k, rows in ((2, slice(200)), (10, slice(200, 500))):
        s3.pipe(f"bucket/set/part.{k}.parquet", pd.DataFrame({"v": list(X)})[rows].to_parquet())
    for url in ("s3://bucket/set/", "s3://bucket/set/*.parquet"):
        assert_embeds(url, X)
        assert carried() == list(range(500))
    with pytest.raises(FileNotFoundError, match="s3://bucket/absent"):
        read("s3://bucket/absent")


def upload(s3, values):
    np.save(content := io.BytesIO(), values)
    s3.pipe("bucket/y.npy", content.getvalue())


def embed(url="s3://bucket/y.npy", **options):
    return gs.embed(url, SKETCH, "out.npy", backend="reference", **options)


@pytest.mark.parametrize("changes", [False, True])
def test_a_run_resumes_only_on_the_same_object(changes, s3, moto):
    upload(s3, X)
    moto.drops = lambda start: start > 40_000
    with pytest.raises(OSError, match="no answer in 3 attempts"):
        embed()
    moto.drops = lambda start: False
    if changes:
        upload(s3, -X)
        with pytest.raises(ValueError, match="the input changed"):
            embed()
    assert (embed(force=changes).resumed_rows == 0) == changes
    assert_sketched(np.load("out.npy"), -X if changes else X, SKETCH)


def test_an_object_that_changes_during_the_run(s3, moto):
    upload(s3, X)
    moto.drops = lambda start: start > 20_000 and upload(s3, -X)
    assert "changed while it was being read" in refusal("s3://bucket/y.npy")


def test_http_resumes_under_a_new_signature_and_stores_none(web):
    np.save("x.npy", X)
    web.drops = lambda start: start > 40_000
    with pytest.raises(OSError, match="no answer") as failure:
        embed(f"{web.url}/x.npy?signature=secret")
    assert "secret" not in str(failure.value) + Path(".out.npy.partial/run.json").read_text()
    web.drops = lambda start: False
    assert embed(f"{web.url}/x.npy?signature=other").resumed_rows > 0
    assert_sketched(np.load("out.npy"), X, SKETCH)


def test_http_servers_that_fall_short(web, caplog):
    np.save("x.npy", X)
    with pytest.raises(FileNotFoundError):
        read(f"{web.url}/absent.npy")
    assert "trying again" not in caplog.text
    web.has_versions = False
    assert_embeds(f"{web.url}/x.npy", X)
    assert "cannot resume" in caplog.text
    web.has_ranges = False
    assert "does not send ranges" in refusal(f"{web.url}/x.npy")
    with pytest.raises(ValueError, match="cannot be a URL"):
        gs.embed(X, SKETCH, f"{web.url}/out.npy")
