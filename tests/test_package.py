import subprocess
import sys

import pytest

import gpusketch
from gpusketch._extras import require


def modules_after(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(run.stderr.split())


def test_building_a_sketch_imports_nothing_heavy():
    modules = modules_after("import gpusketch; gpusketch.HashedFourier(10**9, 4)")
    assert "numpy" in modules
    assert not modules & {"cupy", "numba", "scipy", "sklearn", "torch", "dask", "h5py", "zarr"}


def test_help_does_not_import_numpy():
    modules = modules_after(
        "sys.argv[1:] = ['embed', '--help']; import gpusketch.cli as c; c.main()"
    )
    assert "typer" in modules
    assert "numpy" not in modules


def test_the_public_names_are_the_ones_that_load():
    assert {"SparseSign", "embed", "recover"} <= set(gpusketch.__all__) <= set(dir(gpusketch))
    assert not [name for name in gpusketch.__all__ if name.startswith("_")]
    for name in gpusketch.__all__:
        assert getattr(gpusketch, name).__name__ == name


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r'h5py.*pip install "\.\[io\]"'):
        require("h5py")
