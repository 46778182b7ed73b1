import importlib

import numpy as np
import pytest

from gpusketch.diagnostics import selftest
from gpusketch.diagnostics.cases import FAMILIES
from gpusketch.diagnostics.gpu_cases import Sizes
from gpusketch.diagnostics.setting import Case, Outcome
from gpusketch.operators.kinds import KINDS

SMALL = Sizes(elements=1500, width=64, rows=20)


def problems(backend, patterns):
    results = [selftest.run(case) for case in selftest.select(backend, patterns, SMALL)]
    return {result.case.name: result.message for result in results if result.status != "passed"}


def test_every_kind_and_dtype_passes_on_the_cpu():
    assert problems("cpu", ["*/short-rows", "sparse-sign/float32/*", "fwht/*/in-place"]) == {}
    assert {case.kind for case in selftest.select("cpu", [], None)} > set(KINDS)


def test_the_cases_reach_every_kernel(simulator):
    sources = importlib.import_module("gpusketch.backends.cuda.sources")
    texts = (sources.source(file.name) for file in sources.FOLDER.glob("*.cu"))
    kernels = {name for text in texts for name in sources.parameters(text)}
    kinds = [kind for family in FAMILIES for kind in family.DISTINCT_KINDS]
    patterns = [*(f"{kind}/float32/*" for kind in kinds), "gaussian/float16/half-tiles"]
    # No block runs but for the generators, whose tables the host reads: only launches matter here.
    with simulator.profile(blocks=0, only="^(?!.*_entries|hash_samples)"):
        for case in selftest.select("cuda", patterns, None):
            selftest.run(case)
    importlib.import_module(
        "gpusketch.backends.cuda.arrays"
    )._tables.clear()  # They are unfinished.
    importlib.import_module("gpusketch.backends.cuda.plans.device").forget()
    assert set(simulator.launches) == kernels


def test_sparse_cases_take_the_plans_that_they_are_named_for(simulator):
    patterns = [f"sparse-sign/float32/{name}" for name in ("tiled-groups", "batched", "sorted")]
    results = [selftest.run(case) for case in selftest.select("cuda", patterns, None)]
    assert [(r.status, r.plan) for r in results] == [
        ("passed", plan) for plan in ("tiled", "batched", "sorted")
    ]


def test_the_large_cases_pass_at_small_sizes(simulator):
    simulator.configure("sm_80", "sm_75")
    paths = "many-rows*", "huge*", "two-streams", "device-1"
    patterns = [f"sparse-sign/*/{path}" for path in paths]
    assert problems("cuda", [*patterns, "fwht/*/huge", "*-complex/*/huge*"]) == {}


def test_one_wrong_row_among_many_is_found(simulator, monkeypatch):
    backend = importlib.import_module("gpusketch.backends.cuda")
    fwht = backend.fwht

    def wraps_round(X, scale, out):
        fwht(X, scale, out)
        out[16] = out[0]

    monkeypatch.setattr(backend, "fwht", wraps_round)
    assert list(problems("cuda", ["fwht/*/huge"])) == ["fwht/float32/huge"]


def test_what_does_not_fit_is_skipped(simulator):
    simulator.configure(memory=4 << 30)
    results = map(selftest.run, selftest.select("cuda", ["sparse-sign/*/huge*"], Sizes()))
    assert {(r.status, r.message) for r in results} == {
        ("skipped", "needs 10.0 GiB, and 4.0 GiB are free")
    }


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: Outcome(np.float32([1, np.nan]), np.float32([1, 1])), "relative error inf"),
        (lambda: Outcome(np.ones(2), np.ones(2, np.float32)), "should be float32"),
        (lambda: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_broken_case_fails_without_an_error_figure(run, message):
    result = selftest.run(Case("kind", "dtype", "path", run))
    assert (result.status, result.error) == ("failed", None)
    assert message in result.message
