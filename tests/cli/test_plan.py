import json

import pytest
from typer.testing import CliRunner

import gpusketch as gs
from gpusketch.cli import app

GAUSSIAN = "--n-features 100000 --n-samples 1000 --eps 0.5 --method gaussian"
IMPOSSIBLE = "rip --n-features 1000000 --p 3 --sparsity 100 --distortion 1.2 --max-components 2000"


def plan(line, *more):
    return CliRunner().invoke(app, ["plan", *line.split(), *map(str, more)], catch_exceptions=False)


def test_the_report_gives_the_size_its_promise_and_its_evidence():
    text = plan(GAUSSIAN).stdout
    assert "316 components (proved) keeps l2 distances between 0.707 and 1.225" in text
    assert "estimated" in plan("--n-features 100000 --n-samples 1000 --within 0.1").stdout
    assert "pointless" in plan("--n-features 100 --n-samples 1000 --within 0.1").stdout


def test_json():
    report = json.loads(plan(GAUSSIAN, "--json", "--seed", 3).stdout)
    assert (report["n_components"], report["evidence"], report["verdict"]) == (316, "proved", "ok")
    assert report["sketch"]["seed"] == 3
    report = json.loads(plan(IMPOSSIBLE, "--json").stdout)
    assert (report["verdict"], report["sketch"]) == ("ruled out", None)
    assert report["fewest_components"] > 2000


def test_the_flags_of_single_goals():
    def report(line):
        return json.loads(plan(line, "--n-features", 4000, "--json").stdout)

    expected = gs.plan("recovery", n_features=4000, sparsity=9, nonnegative=True)
    assert report("recovery --sparsity 9 --nonnegative")["summary"] == expected.summary
    assert "dimension 7 " in report("subspace --dimension 7 --within 0.5")["summary"]
    blocks = "block-norm --n-samples 121 --block-size 10 --eps 0.3"
    assert report(blocks)["alternative"] == report(f"{blocks} --calibrated")["sketch"] is not None


def test_save(tmp_path):
    path = tmp_path / "sketch.json"
    with pytest.raises(ValueError, match=r"no sketch to save.*ruled out"):
        plan(IMPOSSIBLE, "--save", path)
    plan(GAUSSIAN, "--save", path)
    with pytest.raises(FileExistsError, match="--force"):
        plan(GAUSSIAN, "--seed", 1, "--save", path)
    assert gs.load(path) == gs.Gaussian(100000, 316)
    plan(GAUSSIAN, "--seed", 1, "--save", path, "--force")
    assert gs.load(path).seed == 1
