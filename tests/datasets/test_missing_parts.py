"""HDF5 and Zarr read what is not there as zeros, and do not always say how they are laid out."""

import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
import zarr

import gpusketch as gs
from tests.datasets import victims
from tests.datasets.helpers import assert_sketched, matrix, read, refusal, sparse_matrix

X = matrix(500)


def write_plain(name, values):
    with h5py.File(name, "w") as file:
        file["x"] = values


def write_linked(kind):
    """x.h5, whose later rows at least are in part.h5."""
    write_plain("part.h5", X[200:] if kind == "virtual" else X)
    with h5py.File("x.h5", "w") as file:
        if kind == "link":
            file["x"] = h5py.ExternalLink("part.h5", "x")
        elif kind == "raw":
            X.tofile("part.h5")
            file.create_dataset("x", X.shape, X.dtype, external="part.h5")
        else:
            write_plain("first.h5", X[:200])
            layout = h5py.VirtualLayout(X.shape, X.dtype)
            layout[:200] = h5py.VirtualSource("first.h5", "x", (200, 24))
            layout[200:] = h5py.VirtualSource("part.h5", "x", (400, 24))[:300]
            file.create_virtual_dataset("x", layout)


@pytest.mark.parametrize("kind", ["link", "virtual", "raw"])
def test_a_linked_file_is_part_of_the_input(kind):
    write_linked(kind)
    with pytest.raises(ValueError, match="would overwrite the input"):
        gs.embed("x.h5", victims.SKETCH, "part.h5", force=True)
    assert victims.run(victims.signalled, signal.SIGKILL, source="x.h5") == -signal.SIGKILL
    os.utime("part.h5", (1, 1))
    with pytest.raises(ValueError, match="the files that the input links to changed"):
        gs.embed("x.h5", victims.SKETCH, "out.npy", backend="reference")
    gs.embed("x.h5", victims.SKETCH, "out.npy", backend="reference", force=True)
    assert_sketched(np.load("out.npy"), X, victims.SKETCH)
    os.remove("part.h5")
    assert "part.h5" in refusal("x.h5", dataset="x")


def test_a_virtual_dataset_that_its_sources_do_not_fill(caplog):
    write_linked("virtual")
    write_plain("part.h5", X[:7])
    assert "more entries from part.h5:x" in refusal("x.h5")
    with h5py.File("x.h5") as file:
        assert "more entries from part.h5:x" in refusal(file["x"])
    for n_rows in (9, 10**12):
        layout = h5py.VirtualLayout((n_rows, 24), X.dtype)
        layout[:7] = h5py.VirtualSource("part.h5", "x", (7, 24))
        with h5py.File(f"{n_rows}.h5", "w") as file:
            file.create_virtual_dataset("x", layout)
    read("9.h5")
    assert "no source for 48 of its entries" in caplog.text
    assert "claims the shape" in refusal(f"{10**12}.h5")


def test_chunks_that_were_never_written(caplog):
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", X.shape, X.dtype, chunks=(100, 24))[:300] = X[:300]
    read("x.h5")
    assert "x.h5:x lacks 2 of its 5 chunks" in caplog.text


@pytest.mark.parametrize("version", [2, 3])
def test_lost_zarr_chunks(version, caplog):
    sparse, root = sparse_matrix(), zarr.open_group("x.zarr", mode="w", zarr_format=version)
    root.create_array("dense", data=X, chunks=(100, 24))
    for part in ("data", "indices", "indptr"):
        root.create_array(f"m/{part}", data=getattr(sparse, part), chunks=(200,))
    root["m"].attrs.update({"shape": sparse.shape})
    for name, lost in (("dense", "dense"), ("m", "m/indices")):
        read("x.zarr", dataset=name)
        assert f"{lost} lacks" not in caplog.text
        max(p for p in Path("x.zarr", lost).rglob("[0-9]*") if p.is_file()).unlink()
        read("x.zarr", dataset=name)
        assert f"x.zarr:{lost} lacks 1 of" in caplog.text


@pytest.mark.parametrize("layout", ["csr", "csc"])
def test_a_layout_that_the_file_does_not_state(layout):
    for n_rows in (30, 24):
        sparse = scipy.sparse.csr_array(sparse_matrix(n_rows)).asformat(layout)
        with h5py.File(f"{n_rows}.h5", "w") as file:
            for part in ("data", "indices", "indptr", "shape"):
                file[f"m/{part}"] = getattr(sparse, part)
    np.testing.assert_array_equal(read("30.h5"), sparse_matrix(30).toarray())
    assert "--layout" in refusal("24.h5")
    np.testing.assert_array_equal(read("24.h5", layout=layout), sparse.toarray())
    with h5py.File("24.h5", "a") as file:
        file["m"].attrs["format"] = layout
    np.testing.assert_array_equal(read("24.h5"), sparse.toarray())


def test_a_missing_compression_plugin_is_named():
    with h5py.File("x.h5", "w") as file:
        settings = {"chunks": (2, 24), "compression": 311, "allow_unknown_filter": True}
        file.create_dataset("x", (2, 24), "f4", **settings).id.write_direct_chunk((0, 0), b"packed")
    assert "HDF5 plugin 311" in refusal("x.h5")
