"""What release 0.1.0 stored still opens.

It wrote the files in released/, from the inputs that are written here: a whole run on table.csv,
and on each input a run that failed at its third batch. Only their stamps were taken out.
"""

import hashlib
import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import gpusketch as gs
from gpusketch.analysis.embedding import check
from gpusketch.datasets.reading.options import ReadOptions
from tests.datasets.helpers import assert_sketched, carried, text_file, write_ten_x

RELEASED = Path(__file__).parent / "released"
X = np.sin(np.arange(60.0) ** 2).reshape(20, 3).round(3)
IDS = [f"c{k}" for k in range(20)]
SKETCH = gs.SparseSign(3, 4, nnz_per_column=2, seed=5)
OPTIONS = {
    "table.csv": {"id_column": "name", "drop": "y"},
    "cells.h5": {"transpose": True},
    "linked.h5": {},
    "words.txt": {"id_column": 0},
}


def write_inputs():
    frame = pd.DataFrame(X, pd.Index(IDS, name="name"), list("abc"))
    frame.assign(y="x").to_csv("table.csv")
    write_ten_x("cells.h5", X, list("abc"), IDS)
    with h5py.File("target.h5", "w") as target, h5py.File("linked.h5", "w") as linked:
        target["x"], linked["x"] = X, h5py.ExternalLink("target.h5", "x")
    text_file(
        "words.txt", frame.to_csv(sep=" ", header=False).replace("c1 ", '" ').replace("c3", '5"')
    )


def leave_unfinished(name):
    """The release's folder, with the stamp that it would give this input."""
    write_inputs()
    shutil.copytree(RELEASED / f"{name}.partial", ".out.npy.partial")
    status, journal = os.stat(name), Path(".out.npy.partial/run.json")
    state = repr((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    record = json.loads(journal.read_text())
    digest = hashlib.sha256(state.encode()).hexdigest()[:32]
    record["identity"]["input"] = [[os.path.realpath(name), digest]]
    journal.write_text(json.dumps(record))
    os.utime(".out.npy.partial/lock", (status.st_ctime + 9,) * 2)


def resume(name, **options):
    return gs.embed(name, SKETCH, "out.npy", backend="reference", **OPTIONS[name], **options)


@pytest.mark.parametrize("name", ["table.csv", "cells.h5", "linked.h5"])
def test_its_journal_resumes(name):
    leave_unfinished(name)
    assert resume(name).resumed_rows == (4 if name == "cells.h5" else 8)
    assert_sketched(np.load("out.npy"), X, SKETCH)
    assert name == "linked.h5" or carried() == IDS  # The release carried no barcodes.


def test_its_journal_does_not_hide_a_linked_file_that_is_newer():
    leave_unfinished("linked.h5")
    os.utime(".out.npy.partial/lock", (1, 1))
    with pytest.raises(ValueError, match="links to changed"):
        resume("linked.h5")


def test_rows_that_it_misread_are_not_mixed_in():
    leave_unfinished("words.txt")
    with pytest.raises(ValueError, match="reads this input changed"):
        resume("words.txt")
    assert resume("words.txt", force=True).resumed_rows == 0
    assert_sketched(np.load("out.npy"), X, SKETCH)


def test_its_output_and_sidecar():
    write_inputs()
    sidecar = RELEASED / "table.npy.sketch.json"
    assert check(
        ["table.csv"], RELEASED / "table.npy", ReadOptions(), 20, 3, None, 0
    ).matches_sketch
    gs.embed("table.csv", sidecar, "out.npy", backend="reference")
    assert_sketched(np.load(RELEASED / "table.npy"), X, gs.load("out.npy.sketch.json"))
    assert Path("out.npy.sketch.json").read_text() == sidecar.read_text()
    assert Path("out.npy.id.npy").read_bytes() == (RELEASED / "table.npy.id.npy").read_bytes()
