"""Runs of `embed` for a child process, which meet a real signal or a real failed write."""

import itertools
import multiprocessing
import os
import resource
import signal
import sys
import time
from pathlib import Path

import gpusketch as gs
from gpusketch.datasets.embedding import engines, journal
from gpusketch.datasets.writing import stores

_PRELOADED = ["gpusketch.backends.reference", "gpusketch.datasets.embedding", "pytest", "zarr"]
SKETCH = gs.SparseSign(24, 10, seed=5)


def start(fate, *arguments, source="x.npy", output="out.npy", **options):
    """A fork server starts children in milliseconds, and without this process's threads."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    child = context.Process(
        target=_embed, args=(Path.cwd(), fate, arguments, source, output, options)
    )
    child.start()
    return child


def run(fate, *arguments, **options):
    """The child's exit code."""
    child = start(fate, *arguments, **options)
    child.join(60)
    child.kill()
    return child.exitcode


def _embed(folder, fate, arguments, source, output, options):
    os.chdir(folder)
    engines.BATCH_BYTES, journal._CHECKPOINT_SECONDS = 4096, 0
    fate(*arguments)
    try:
        gs.embed(source, SKETCH, output, **{"backend": "reference", **options})
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        Path("error.txt").write_text(f"{error.filename}: {error.strerror}")
        sys.exit(1)


def _before_batch(number, action):
    write = stores.Store.write

    def patched(store, batch, *rest):
        while 0 < batch < number and not (store.folder.parent / "run.json").exists():
            time.sleep(0.005)
        if batch == number:
            action()
        write(store, batch, *rest)

    stores.Store.write = patched


def signalled(number):
    # A background job starts with SIGINT ignored, and its children inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    _before_batch(3, lambda: os.kill(os.getpid(), number))


def stalled():
    _before_batch(3, lambda: (Path("stalled").touch(), time.sleep(60)))


def out_of_space(n_bytes):
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, n_bytes))


def killed_at_step(number, can_exchange):
    """Die just before this change to a folder, counting from the start of the publication."""
    if not can_exchange:
        from gpusketch.datasets.writing import disk

        disk.exchange = lambda first, second: False
    steps, begun = itertools.count(), []

    def hook(event, arguments):
        if event == "os.mkdir" and str(arguments[0]).endswith("earlier"):
            begun.append(True)
        if begun and event in ("os.rename", "os.remove", "os.rmdir") and next(steps) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)
