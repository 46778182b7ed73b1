"""The text of the kernel files, and what it declares: kernels, structs and variants."""

import functools
import itertools
import re
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the folder inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"

_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_COMMENT = re.compile(r"//.*")
_VARIANTS = re.compile(r"^// Variants: (.+)$", re.MULTILINE)
_INPUTS = re.compile(r"^// Inputs: (.+)$", re.MULTILINE)
_KERNEL = re.compile(r"__global__ void\s+(?:__launch_bounds__\(.*\)\s+)?(\w+)\(([^)]*)\)")
_IGNORED = re.compile(r"<[^<>]*>|\b(?:const|__restrict__|__grid_constant__)\b")
_DECLARATOR = re.compile(r"\s*(\*?)\s*(\w+)\s*(?:\[(\w+)\])?\s*")
_INPUT_TYPES = {"e": "Half", "E": "Bfloat16", "f": "float", "d": "double"}


class Field(NamedTuple):
    """A parameter of a kernel, or a member of a struct."""

    name: str
    type: str
    """Without template arguments, and "*" for any pointer."""
    shape: tuple[int, ...] = ()


@functools.cache
def source(file: str) -> str:
    """A file with its headers written in, because CuPy's disk cache cannot see into them."""
    return _expand(file, set())


def _expand(name: str, seen: set[str]) -> str:
    if name in seen:
        return ""
    seen.add(name)
    text = (FOLDER / name).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda include: _expand(include[1], seen), text)


def parameters(text: str) -> dict[str, list[Field]]:
    """The parameters of each kernel in a source text."""
    return {
        name: [field for each in _plain(declared).split(",") for field in _fields(each, text)]
        for name, declared in _KERNEL.findall(_COMMENT.sub("", text))
    }


def members(text: str, struct: str) -> list[Field]:
    """The data members of a struct, which come before its functions and static members."""
    text = _COMMENT.sub("", text)
    found = re.search(rf"\bstruct {struct} \{{(.*?)(?:\bDEVICE\b|\btemplate\b|\}};)", text, re.S)
    if not found:
        raise TypeError(f"a launch cannot pass {struct}, which is no known number or plain struct")
    return [field for each in _plain(found[1]).split(";")[:-1] for field in _fields(each, text)]


def _plain(declarations: str) -> str:
    while _IGNORED.search(declarations):  # Template arguments go from the inside out.
        declarations = _IGNORED.sub(" ", declarations)
    return declarations


def _fields(declaration: str, text: str) -> list[Field]:
    """What a declaration such as ``int a, b[4]`` declares."""
    type_name, rest = declaration.replace("*", " *").split(maxsplit=1)
    fields = []
    for declarator in rest.split(","):
        if not (found := _DECLARATOR.fullmatch(declarator)):
            raise TypeError(f"a launch cannot pass '{' '.join(declaration.split())}'")
        star, name, count = found.groups()
        if count and (constant := re.search(rf"\b{count} = (\d+)[,;]", text)):
            count = constant[1]
        fields.append(Field(name, star or type_name, (int(count),) if count else ()))
    return fields


def variants(file: str) -> list[tuple[str, tuple[str, ...]]]:
    """Every (dtype code, flags) with which a file may be compiled.

    The dtypes follow from whether it uses ``Input`` or ``Real``, unless a line such as
    ``// Inputs: Half Bfloat16`` lists fewer. Each line such as
    ``// Variants: WEIGHTED=0|1 ROWS=4|8`` adds all its combinations of flags.
    """
    text = _expand(file, {"common.cuh"})
    words = set(re.findall(r"\w+", _COMMENT.sub("", text)))
    codes = list(_INPUT_TYPES) if "Input" in words else ["f", "d"] if "Real" in words else [""]
    for line in _INPUTS.findall(text):
        codes = [code for code in codes if _INPUT_TYPES[code] in line.split()]
    flags: list[tuple[str, ...]] = []
    for line in _VARIANTS.findall(text):
        choices = (choice.split("=") for choice in line.split())
        flags += itertools.product(*([f"{k}={v}" for v in vs.split("|")] for k, vs in choices))
    return list(itertools.product(codes, flags or [()]))


def options(input_code: str, flags: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The compiler options of the variant for the dtype with this character code, if any."""
    definitions = (f"INPUT={_INPUT_TYPES[input_code]}", *flags) if input_code else flags
    return ("--std=c++17", *(f"-D{definition}" for definition in definitions))
