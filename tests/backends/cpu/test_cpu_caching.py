"""Compiled kernels are kept on disk, with or without Numba's private names."""

import os
import subprocess
import sys
from pathlib import Path

from gpusketch.backends import cpu
from gpusketch.backends.cpu import caching

KERNEL = """
import numpy as np
from gpusketch.backends.cpu.compiler import kernel, shared
from .constants import FACTOR

@shared
def times_factor(value):
    return value * FACTOR

@kernel
def scaled(x):
    return times_factor(x[0])

print(scaled(np.ones(1)))
"""
# Numba keeps working, but no longer has the names that we look for.
WITHOUT_PRIVATE_NAMES = """
import inspect, sys, textwrap, numba
from numba.core import caching, codegen, cpu
from numba.core.registry import cpu_target
cpu_target.target_context.refresh()
load = caching.Cache._load_overload
caching.Cache.load_overload = load
del caching.Cache._load_overload, caching.FunctionCache, cpu.CPUTargetOptions
library = codegen.CPUCodeLibrary
source = textwrap.dedent(inspect.getsource(library.finalize))
exec(source.replace("_optimize_final_module", "renamed"), vars(codegen))
library.finalize, library.renamed = codegen.finalize, library._optimize_final_module
del library._optimize_final_module
sys.modules["numba.core.compiler_lock"] = None
"""


def run(folder, factor, prelude=""):
    """What the kernel gives in a new process, and whether it came from the disk."""
    package = folder / "package"
    if not package.exists():
        package.mkdir()
        (package / "scaling.py").write_text(KERNEL)
    (package / "constants.py").write_text(f"FACTOR = {factor}")
    path = os.pathsep.join([str(folder), str(Path(cpu.__file__).parents[3])])
    env = os.environ | {"PYTHONPATH": path, "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "-B", "-c", prelude + "import package.scaling"]
    result = subprocess.run(command, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return float(result.stdout.split()[-1]), "data loaded" in result.stdout


def test_the_cache_follows_imports_and_works_without_private_names(tmp_path):
    assert run(tmp_path, 2) == (2, False)
    assert run(tmp_path, 3, WITHOUT_PRIVATE_NAMES) == (3, False)
    assert run(tmp_path, 3, WITHOUT_PRIVATE_NAMES) == (3, True)


def test_a_kernel_depends_on_its_own_family_alone():
    names = {path.stem for path in caching.sources(Path(cpu.__file__).parent / "sparse_single.py")}
    assert names >= {"sparse_single", "entries", "random", "vector", "compiler", "specs"}
    assert not names & {"butterflies", "hashing", "real_fft", "__init__"}
