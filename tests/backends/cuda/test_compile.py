"""Every variant of every kernel compiles, and the float32 ones keep to their registers."""

import pytest

from gpusketch.backends.cuda import sources
from tests.simulator import compile_cuda, nvrtc_version

# Compiling is slow, so sm_80 takes every type, and the others those that they treat differently.
CODES = {"sm_70": ("", "E"), "sm_80": ("", *"eEfd"), "sm_90": ("", "f"), "sm_120": ("", "f")}
VARIANTS = [
    pytest.param(file, code, flags, arch, id="-".join([file, code, *flags, arch]))
    for file in sorted(path.name for path in sources.FOLDER.glob("*.cu"))
    for code, flags in sources.variants(file)
    for arch, codes in CODES.items()
    if code in codes or (code == "f" and ("E", flags) not in sources.variants(file))
]


def test_variants_are_found_in_the_sources():
    assert sources.variants("generate.cu") == [("", ())]
    assert sources.variants("sparse_csr.cu") == [("f", ()), ("d", ())]
    assert {("e", ("WEIGHTED=1", "DRAWN=8")), ("d", ("WEIGHTED=0", "DRAWN=0"))} < {
        *sources.variants("sparse_batched.cu")
    }


@pytest.mark.parametrize(("file", "code", "flags", "arch"), VARIANTS)
def test_variant_compiles(file, code, flags, arch):
    if arch == "sm_70" and nvrtc_version() >= (13, 0):
        pytest.skip("CUDA 13 starts at sm_75")
    compiled = compile_cuda(sources.source(file), sources.options(code, flags), arch=arch)
    kernels = sources.parameters(sources.source(file))
    assert len(kernels) == compiled.ptx.count(".entry ")
    for name in kernels:
        resources = compiled.resources(name)
        if code != "d" and arch in ("sm_80", "sm_90"):
            assert (resources.spill_bytes, resources.local_bytes) == (0, 0), name
