"""Run workloads by name, at their own shapes or at any other."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpusketch import _checks
from gpusketch.benchmark.cases import Case, Setting
from gpusketch.benchmark.workloads import WORKLOADS
from gpusketch.operators.kinds import kind_named

DTYPES = ("float16", "bfloat16", "float32", "float64")


def cases(names: Sequence[str], changes: Mapping[str, Any], setting: Setting) -> Iterator[Case]:
    """Each shape of each workload, with the fields of `Shape` in ``changes`` replaced.

    Mistakes are refused at once, and each case is built only when its turn comes.
    """
    for name in names:
        _checks.choice("workload", name, WORKLOADS)
    for method in setting.methods:
        kind_named(method)
    for field in changes.keys() & {"rows", "features", "components", "nnz"}:
        _checks.integer(f"--{field}", changes[field], 1)
    _checks.choice("--dtype", changes.get("dtype", "float32"), DTYPES)
    _checks.choice("--order", changes.get("order", "C"), ("C", "F"))
    _checks.integer("--axis", changes.get("axis", -1), -1, 1)
    return _built(names, changes, setting)


def _built(names: Sequence[str], changes: Mapping[str, Any], setting: Setting) -> Iterator[Case]:
    for name in names:
        build, shapes = WORKLOADS[name]
        own = shapes[:1] if changes.keys() & {"rows", "features"} else shapes
        for shape in dict.fromkeys(dataclasses.replace(shape, **changes) for shape in own):
            yield build(name, shape, setting)
