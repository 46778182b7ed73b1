"""Run the self-test's cases against the reference, and report the results as JSON or JUnit XML."""

import fnmatch
import math
import time
from collections import Counter
from typing import Any, Literal, NamedTuple
from xml.etree import ElementTree

from gpusketch.diagnostics.cases import cases
from gpusketch.diagnostics.compare import rounding_tolerance, row_errors
from gpusketch.diagnostics.gpu_cases import Sizes, TooLargeError, gpu_cases
from gpusketch.diagnostics.setting import Case

_FORMAT = 1


class Result(NamedTuple):
    case: Case
    seconds: float
    status: Literal["passed", "failed", "skipped"]
    message: str = ""
    error: float | None = None
    """None where there was nothing to measure, or the result was not finite."""
    tolerance: float | None = None
    plan: str | None = None


def select(backend: str, patterns: list[str], sizes: Sizes | None) -> list[Case]:
    """The cases whose names match a pattern; without ``sizes``, none of the large ones."""
    if backend == "reference":
        raise ValueError("the self-test compares with the reference; choose cpu or cuda")
    found = [*cases(backend), *(gpu_cases(sizes) if sizes and backend == "cuda" else ())]
    chosen: dict[str, Case] = {}
    for pattern in patterns or ["*"]:
        matches = {case.name: case for case in found if fnmatch.fnmatchcase(case.name, pattern)}
        if not matches:
            raise ValueError(
                f"no case matches '{pattern}'; names look like {found[0].name}, "
                "and * stands for any text"
            )
        chosen |= matches
    return list(chosen.values())


def run(case: Case) -> Result:
    start = time.perf_counter()
    try:
        actual, expected, n_terms, plan = case.run()
        errors = row_errors(actual, expected)
    except TooLargeError as reason:
        return Result(case, time.perf_counter() - start, "skipped", str(reason))
    except Exception as reason:  # Whatever breaks one case, the others still say something.
        message = f"{type(reason).__name__}: {reason}"
        return Result(case, time.perf_counter() - start, "failed", message)
    seconds = time.perf_counter() - start
    error, tolerance = float(errors.max()), rounding_tolerance(expected.dtype, n_terms)
    if error <= tolerance:
        return Result(case, seconds, "passed", "", error, tolerance, plan)
    message = f"relative error {error:.2g} in row {errors.argmax()}, tolerance {tolerance:.2g}"
    figure = error if error < math.inf else None
    return Result(case, seconds, "failed", message, figure, tolerance, plan)


def tally(results: list[Result]) -> dict[str, int]:
    counts = Counter[str](result.status for result in results)
    return {status: counts[status] for status in ("passed", "failed", "skipped")}


def to_record(backend: str, results: list[Result], environment: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": _FORMAT,
        "backend": backend,
        **tally(results),
        "environment": environment,
        "cases": [
            {"kind": case.kind, "dtype": case.dtype, "path": case.path}
            | dict(zip(Result._fields[1:], rest, strict=True))
            for case, *rest in results
        ],
    }


def to_junit(backend: str, results: list[Result]) -> bytes:
    counts = tally(results)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=f"gpusketch selftest on {backend}",
        tests=str(len(results)),
        failures=str(counts["failed"]),
        errors="0",
        skipped=str(counts["skipped"]),
        time=f"{sum(result.seconds for result in results):.3f}",
    )
    for result in results:
        element = ElementTree.SubElement(
            suite,
            "testcase",
            classname=f"{backend}.{result.case.kind}",
            name=f"{result.case.dtype}/{result.case.path}",
            time=f"{result.seconds:.3f}",
        )
        if result.status != "passed":
            tag = "failure" if result.status == "failed" else "skipped"
            ElementTree.SubElement(element, tag, message=result.message)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document
