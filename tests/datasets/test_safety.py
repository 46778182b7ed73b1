"""Nothing is lost to a kill, Ctrl-C, a full disk or a second run."""

import itertools
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import zarr

import gpusketch as gs
from gpusketch.datasets.embedding import engines
from gpusketch.datasets.embedding.sidecar import open_output
from gpusketch.datasets.reading.dataset import Dataset
from tests.datasets import victims
from tests.datasets.helpers import assert_sketched, matrix
from tests.datasets.victims import SKETCH

X = matrix(500)
EARLIER = gs.SparseSign(24, 10, seed=99)


@pytest.fixture(autouse=True)
def input_file(small_batches):
    np.save("x.npy", X)


def embed(output="out.npy", sketch=SKETCH, source="x.npy", **options):
    return gs.embed(source, sketch, output, **{"backend": "reference", **options})


def values(output):
    with open_output(output) as data:
        return data.take(np.arange(data.n_rows))


def visible():
    return sorted(name for name in os.listdir() if not name.startswith("."))


@pytest.mark.parametrize("output", ["out.npy", "out.zarr", "out.parquet"])
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_run_resumes_to_the_same_bits(output, number, monkeypatch):
    embed("whole.npy")
    embed(output, EARLIER)
    before = visible()
    code = victims.run(victims.signalled, number, output=output, force=True)
    assert code == (130 if number == signal.SIGINT else -number)
    assert visible() == before
    assert_sketched(values(output), X, EARLIER)
    assert gs.load(f"{output}.sketch.json") == EARLIER

    monkeypatch.setattr(engines, "BATCH_BYTES", 1 << 20)  # The first run's batches must win.
    reads, read = [], Dataset.read
    with monkeypatch.context() as patch:
        patch.setattr(Dataset, "read", lambda d, rows, *a: reads.append(rows) or read(d, rows, *a))
        result = embed(output, force=True)
    assert 0 < result.resumed_rows < len(X)
    assert reads[0] == slice(result.resumed_rows, result.resumed_rows + 51)
    np.testing.assert_array_equal(values(output), np.load("whole.npy"))
    assert sorted(os.listdir()) == before


def test_a_run_resumes_under_a_later_release(monkeypatch):
    assert victims.run(victims.signalled, signal.SIGKILL) == -signal.SIGKILL
    monkeypatch.setattr(gs, "__version__", "99.0")
    assert embed().resumed_rows > 0
    assert_sketched(values("out.npy"), X, SKETCH)


def test_ids_survive_a_kill():
    np.save("x.npy", np.column_stack([np.arange(500) * 3, X]))
    assert victims.run(victims.signalled, signal.SIGKILL, id_column=0) == -signal.SIGKILL
    assert embed(id_column=0).resumed_rows > 0
    assert np.load("out.npy.id.npy").tolist() == list(range(0, 1500, 3))


@pytest.mark.parametrize(
    ("output", "can_exchange"), [("out.npy", 1), ("out.zarr", 1), ("out.zarr", 0)]
)
def test_a_kill_at_any_step_of_publishing_leaves_no_mismatched_pair(output, can_exchange):
    np.save("x.npy", np.column_stack([np.arange(9), X[:9]]))
    sidecar, seen = Path(f"{output}.sketch.json"), set()
    for step in itertools.count():
        embed(output, EARLIER, source=matrix(9, 25), id_column=0, force=True)
        old, old_ids = values(output), np.load(f"{output}.id.npy")
        options = {"output": output, "force": True, "id_column": 0}
        if victims.run(victims.killed_at_step, step, can_exchange, **options) == 0:
            break
        if Path(output).exists():
            is_old = np.array_equal(values(output), old)
            if not is_old:
                assert_sketched(values(output), X[:9], SKETCH)
            if sidecar.exists():
                assert gs.load(sidecar) == (EARLIER if is_old else SKETCH)
                assert np.array_equal(np.load(f"{output}.id.npy"), old_ids) == is_old
            seen.add((is_old, sidecar.exists()))
        else:
            assert not can_exchange
        embed(**options)
        assert_sketched(values(output), X[:9], SKETCH)
        assert gs.load(sidecar) == SKETCH
        assert np.load(f"{output}.id.npy").tolist() == list(range(9))
        assert len(os.listdir()) == 4
    assert len(seen) == 4


def test_a_kill_between_output_and_sidecar_is_mended_without_force():
    assert victims.run(victims.killed_at_step, 2, True) == -signal.SIGKILL
    assert visible() == ["out.npy", "x.npy"]
    assert embed().resumed_rows == len(X)
    assert gs.load("out.npy.sketch.json") == SKETCH


def test_an_output_deleted_after_such_a_kill_is_made_again():
    assert victims.run(victims.killed_at_step, 2, True) == -signal.SIGKILL
    os.remove("out.npy")
    assert embed().resumed_rows == 0
    assert_sketched(np.load("out.npy"), X, SKETCH)


def change_input_but_not_its_date():
    status = os.stat("x.npy")
    np.save("x.npy", -X)
    os.utime("x.npy", ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("what", ["input", "sketch", "back end"])
def test_a_changed_run_is_not_resumed(what):
    assert victims.run(victims.signalled, signal.SIGKILL) == -signal.SIGKILL
    changes = {"sketch": {"sketch": EARLIER}, "back end": {"backend": "cpu"}}.get(what, {})
    if what == "input":
        change_input_but_not_its_date()
    for _ in range(2):
        with pytest.raises(ValueError, match=f"the {what} changed"):
            embed(**changes)
    assert embed(force=True, **changes).resumed_rows == 0
    assert_sketched(np.load("out.npy"), np.load("x.npy"), changes.get("sketch", SKETCH))


def test_an_array_in_memory_is_never_resumed():
    assert victims.run(victims.out_of_space, 8000, source=X) == 1
    assert embed(source=-X).resumed_rows == 0


def test_an_input_that_changes_during_the_run_is_refused(monkeypatch):
    start = engines.HostEngine.start
    monkeypatch.setattr(
        engines.HostEngine, "start", lambda *a: os.utime("x.npy", (1, 1)) or start(*a)
    )
    with pytest.raises(ValueError, match="changed while it was being read"):
        embed()
    assert os.listdir() == ["x.npy"]


@pytest.mark.parametrize(
    ("output", "n_bytes"),
    [("out.npy", 8000), ("out.csv", 41_000), ("out.h5", 41_000), ("out.parquet", 41_000)],
)
def test_a_full_disk_leaves_the_earlier_output(output, n_bytes):
    embed(output, EARLIER)
    assert victims.run(victims.out_of_space, n_bytes, output=output, force=True) == 1
    assert Path("error.txt").read_text() == f"{output}: File too large"
    assert_sketched(values(output), X, EARLIER)
    assert embed(output, force=True).resumed_rows > 0
    assert_sketched(values(output), X, SKETCH)


def test_an_output_larger_than_the_disk_is_refused_at_once():
    with pytest.raises(OSError, match="needs 80,000,000,000,000,000 bytes"):
        embed(source=np.broadcast_to(X[0], (10**15, 24)))
    assert os.listdir() == ["x.npy"]


def test_two_runs_cannot_write_one_output_and_the_lock_dies_with_its_run():
    child = victims.start(victims.stalled)
    try:
        while not Path("stalled").exists():
            assert child.is_alive()
            time.sleep(0.01)
        with pytest.raises(OSError, match="another run is writing"):
            embed(force=True)
    finally:
        child.kill()
        child.join()
    assert embed().resumed_rows > 0


def test_an_existing_output_needs_force():
    embed()
    with pytest.raises(FileExistsError, match="--force"):
        embed(sketch=EARLIER)
    assert_sketched(np.load("out.npy"), X, SKETCH)


def test_an_input_is_never_overwritten():
    os.symlink("x.npy", "soft.npy")
    os.link("x.npy", "hard.npy")
    shutil.copy("x.npy", "out.npy.id.npy")
    store = zarr.create_array("x.zarr", data=X)
    clashes = [
        *[("x.npy", name) for name in ("x.npy", "./x.npy", "soft.npy", "hard.npy")],
        ("soft.npy", "x.npy"),
        ("out.npy.id.npy", "out.npy"),
        ("x.zarr", "x.zarr/inner.zarr"),
        (store, "x.zarr"),
        (np.load("x.npy", mmap_mode="r")[5:], "x.npy"),
    ]
    for source, output in clashes:
        with pytest.raises(ValueError, match="would overwrite the input"):
            embed(output, source=source, force=True)
    np.testing.assert_array_equal(np.load("x.npy"), X)


def test_force_never_removes_a_folder_of_other_things():
    Path("out.zarr").mkdir()
    Path("out.zarr/thesis.txt").touch()
    with pytest.raises(IsADirectoryError):
        embed("out.zarr", force=True)
    assert os.listdir("out.zarr") == ["thesis.txt"]
