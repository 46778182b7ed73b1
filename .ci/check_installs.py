"""Resolve every advised pair of PyTorch and extra, and compile each kernel under its NVRTC.

Run it as ``make installs-check``. It needs the package index, and downloads each NVRTC.
"""

import os
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
UV = [sys.executable, "-m", "uv", "--quiet"]
PAIRS = [
    ("cuda12", None),
    ("cuda13", None),
    *(("cuda12-torch", f"2.{minor}") for minor in range(6, 11)),
    *(("cuda13-torch", f"2.{minor}") for minor in range(11, 17)),
]
OLDEST_GPU_OF_BOTH = "sm_75"


def nvrtc_of(extra, torch):
    """The one NVRTC wheel that this pair installs, with every other extra that users take."""
    command = [*UV, "pip", "compile", "pyproject.toml", "-", "--extra", "all", "--extra", extra]
    pins = subprocess.run(
        [*command, "--python-version", "3.12", "--python-platform", "x86_64-manylinux_2_34"],
        input=f"torch=={torch}.*" if torch else "",
        stdout=subprocess.PIPE,
        text=True,
        cwd=ROOT,
        check=True,
    ).stdout
    (nvrtc,) = re.findall(r"^nvidia-cuda-nvrtc\S*==\S+", pins, re.MULTILINE)
    if f"=={extra[4:6]}." not in nvrtc:
        sys.exit(f"{extra} beside PyTorch {torch} brings {nvrtc}")
    return nvrtc


def compile_every_kernel():
    sys.path[:0] = [str(ROOT), str(ROOT / "tests" / "simulator")]
    import nvrtc

    from gpusketch.backends.cuda import sources

    files = sorted(path.name for path in sources.FOLDER.glob("*.cu"))
    variants = [(file, *variant) for file in files for variant in sources.variants(file)]
    for file, code, flags in variants:
        options = sources.options(code, flags)
        nvrtc.compile_cuda(sources.source(file), options, arch=OLDEST_GPU_OF_BOTH)
    print("NVRTC {}.{}".format(*nvrtc.version()), f"compiled all {len(variants)} variants")


def compile_under(nvrtc):
    base = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    needs = [f"--with={requirement}" for requirement in (nvrtc, *base)]
    command = [*UV, "run", "--no-project", "--isolated", *needs, "python", __file__, "compile"]
    subprocess.run(command, check=True)


def main():
    compilers = set()
    for extra, torch in PAIRS:
        compilers.add(nvrtc := nvrtc_of(extra, torch))
        print(f"{extra}, PyTorch {torch or 'absent'}: {nvrtc}", flush=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(compile_under, sorted(compilers)))


if __name__ == "__main__":
    compile_every_kernel() if sys.argv[1:] == ["compile"] else main()
