"""Parse PTX text into kernels, variables and instructions."""

import functools
import re
from dataclasses import dataclass, field

import numpy as np

from .errors import UnsupportedFault

TYPES = {
    "pred": np.dtype(bool),
    "f16": np.dtype("u2"),
    "bf16": np.dtype("u2"),
    "f32": np.dtype("f4"),
    "f64": np.dtype("f8"),
    **{
        f"{letter}{8 * size}": np.dtype(f"{kind}{size}")
        for letter, kind in ("bu", "uu", "si")
        for size in (1, 2, 4, 8)
    },
}

_ENTRY = re.compile(r"\.entry\s+([\w$]+)\s*\(([^)]*)\)([^{]*)\{")
_VARIABLE = re.compile(
    r"(?P<extern>\.extern\s+)?\.(?P<space>shared|local|const|global|param)\s+"
    r"(?:\.align\s+(?P<align>\d+)\s+)?\.(?P<type>\w+)\s+"
    r"(?P<pointer>\.ptr\s+(?:\.global\s+)?\.align\s+\d+\s+)?"
    r"(?P<name>[\w$]+)(?:\[(?P<count>\d*)\])?(?:\s*=\s*\{?(?P<initial>[^};]*))?"
)
_STATEMENT = re.compile(r"\s*(?:([{}])|([\w$]+):|([^;]+);)")
_INSTRUCTION = re.compile(r"(?:@(!?[%\w]+)\s+)?([\w.:]+)\s*(.*)", re.DOTALL)
_OPERAND = re.compile(r"\{[^}]*\}|\[[^\]]*\]|[^,\s]+")
_NO_RESULT = {"st", "red", "bra", "ret", "exit", "trap", "bar", "barrier", "membar", "fence"}


@dataclass(frozen=True)
class Variable:
    """A kernel parameter, or a variable in shared, local, constant or global memory."""

    name: str
    space: str
    type: str
    size: int
    align: int
    is_array: bool
    is_extern: bool
    initial: str | None


@dataclass(slots=True)
class Instruction:
    """One instruction, with its vector operands flattened."""

    text: str
    opcode: tuple
    guard: str | None
    results: list
    sources: list
    base: str | None = None
    offset: int = 0


@dataclass
class Body:
    """The statements of a kernel. Labels are strings among the instructions."""

    statements: list = field(default_factory=list)
    variables: list = field(default_factory=list)
    registers: dict = field(default_factory=dict)


def literal(text, dtype):
    """Return an immediate operand as an array of one element."""
    if text[:2] in ("0f", "0F", "0d", "0D"):
        value = np.array([int(text[2:], 16)], f"u{(len(text) - 2) // 2}")
        if value.itemsize == dtype.itemsize:
            return value.view(dtype)
        return value.view(f"f{value.itemsize}").astype(dtype)
    if dtype.kind == "f":
        return np.array([float(text)], dtype)
    return np.array([int(text.rstrip("U"), 0) % 2**64], np.uint64).astype(dtype)


def _variable(match):
    itemsize = TYPES[match["type"]].itemsize
    count = 1 if match["count"] is None else int(match["count"] or 0)
    return Variable(
        name=match["name"],
        space=match["space"],
        type="pointer" if match["pointer"] else match["type"],
        size=count * itemsize,
        align=int(match["align"] or itemsize),
        is_array=match["count"] is not None,
        is_extern=bool(match["extern"]),
        initial=match["initial"],
    )


def _flatten(operand):
    return operand.strip("{}").replace("|", ",").replace(",", " ").split()


def _instruction(text, scopes):
    def resolve(name):
        bare = name.lstrip("!")
        for scope in reversed(scopes):
            if bare in scope:
                return name.replace(bare, scope[bare])
        return name

    guard, opcode, rest = _INSTRUCTION.match(text).groups()
    opcode = tuple(opcode.split("."))
    instruction = Instruction(text, opcode, guard and resolve(guard), [], [])
    has_result = opcode[0] not in _NO_RESULT or "red" in opcode[1:]
    for position, operand in enumerate(_OPERAND.findall(rest)):
        if operand[0] == "[":
            base, _, offset = operand[1:-1].partition("+")
            instruction.base, instruction.offset = resolve(base.strip()), int(offset or "0", 0)
        else:
            names = _flatten(operand)
            side = instruction.results if has_result and position == 0 else instruction.sources
            side += map(resolve, names) if scopes else names
    return instruction


def _declare(statement, body, scopes):
    type_name, names = re.match(r"\.reg\s*\.(\w+)\s+(.*)", statement, re.DOTALL).groups()
    for name in _flatten(names):
        stem, _, count = name.rstrip(">").partition("<")
        for each in [f"{stem}{i}" for i in range(int(count))] if count else [stem]:
            # Inline assembly reuses names within braces.
            unique = f"%{each}#{len(body.registers)}" if scopes else each
            if scopes:
                scopes[-1][each] = unique
            body.registers[unique] = TYPES[type_name]


class Kernel:
    """One ``.entry``. Its body is parsed when first needed."""

    def __init__(self, match, text):
        self.name = match[1]
        self.parameters = [_variable(found) for found in _VARIABLE.finditer(match[2])]
        bound = re.search(r"\.maxntid\s+([\d, ]+)", match[3])
        self.max_threads = int(np.prod([int(n) for n in bound[1].split(",")])) if bound else 1024
        self._text = text

    @functools.cached_property
    def body(self):
        body, scopes = Body(), []
        for match in _STATEMENT.finditer(re.sub(r"//.*|\.(?:loc|file)\s.*", "", self._text)):
            brace, label, statement = match.groups()
            if brace == "{":
                scopes.append({})
            elif brace and not scopes:
                break
            elif brace:
                scopes.pop()
            elif label:
                body.statements.append(label)
            elif statement.startswith(".reg"):
                _declare(statement, body, scopes)
            elif statement.startswith((".shared", ".local")):
                body.variables.append(_variable(_VARIABLE.match(statement)))
            elif statement.startswith((".param", "call")):
                raise UnsupportedFault(f"{self.name} calls a function that was not inlined")
            elif not statement.startswith(".pragma"):
                body.statements.append(_instruction(statement, scopes))
        return body


def parse(ptx):
    """Return a module's kernels by name, and its variables."""
    entries = list(_ENTRY.finditer(ptx))
    ends = [entry.start() for entry in entries[1:]] + [len(ptx)]
    kernels = {
        entry[1]: Kernel(entry, ptx[entry.end() : end])
        for entry, end in zip(entries, ends, strict=False)
    }
    declarations = re.findall(r"^(?:\.visible |\.weak )?(\.[escg].*;)", ptx, re.MULTILINE)
    return kernels, [_variable(found) for found in map(_VARIABLE.match, declarations) if found]
