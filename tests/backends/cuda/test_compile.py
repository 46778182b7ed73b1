"""Every variant of every kernel compiles, and the float32 ones keep to their registers."""

import runpy
from pathlib import Path

import pytest

import gpusketch
from tests.simulator import compile_cuda, nvrtc_version

# Read by path, because importing the back end would import CuPy.
sources = runpy.run_path(str(Path(gpusketch.__file__).parent / "backends/cuda/sources.py"))

FLAGS = {"sparse_tiled.cu": [("WEIGHTED=0",), ("WEIGHTED=1",)]}
INPUTS = {"generate.cu": [""], "lists.cu": [""], "dense.cu": "fd", "sparse_csr.cu": "fd"}
VARIANTS = [
    pytest.param(file, code, flags, id="-".join([file, code, *flags]))
    for file in sorted(path.name for path in sources["FOLDER"].glob("*.cu"))
    for code in INPUTS.get(file, "efd")
    for flags in FLAGS.get(file, [()])
]


@pytest.mark.parametrize("arch", ["sm_70", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize(("file", "code", "flags"), VARIANTS)
def test_variant_compiles(file, code, flags, arch):
    if arch == "sm_70" and nvrtc_version() >= (13, 0):
        pytest.skip("CUDA 13 starts at sm_75")
    compiled = compile_cuda(sources["source"](file), sources["options"](code, flags), arch=arch)
    kernels = sources["parameter_types"](file)
    assert len(kernels) == compiled.ptx.count(".entry ")
    for name in kernels:
        resources = compiled.resources(name)
        if code != "d" and arch in ("sm_80", "sm_90"):
            assert (resources.spill_bytes, resources.local_bytes) == (0, 0), name
