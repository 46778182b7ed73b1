"""The text of the kernel files, and the types of their parameters."""

import functools
import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the folder inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_KERNEL = re.compile(r"__global__ void\s+(?:__launch_bounds__\(.*\)\s+)?(\w+)\(([^)]*)\)")
_TEMPLATE_ARGUMENTS = re.compile(r"<.*?>")
_INPUT_TYPES = {"e": "Half", "f": "float", "d": "double"}


@functools.cache
def source(file: str) -> str:
    """A file with its headers written in, because CuPy's disk cache cannot see into them."""
    seen = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (FOLDER / name).read_text(encoding="utf-8")
        return _INCLUDE.sub(lambda include: expand(include[1]), text)

    return expand(file)


def parameter_types(file: str) -> dict[str, list[str]]:
    """The C++ type of each parameter of each kernel in a file, with "*" for any pointer."""
    return {
        name: [
            "*" if "*" in parameter else parameter.split()[0]
            for parameter in _TEMPLATE_ARGUMENTS.sub("", parameters).split(",")
        ]
        for name, parameters in _KERNEL.findall(source(file))
    }


def options(input_code: str, flags: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The compiler options of the variant for the dtype with this character code, if any."""
    definitions = (f"INPUT={_INPUT_TYPES[input_code]}", *flags) if input_code else flags
    return ("--std=c++17", *(f"-D{definition}" for definition in definitions))
