"""A saved sketch is forever. The files in golden/ stand for users' files: never regenerate them."""

import base64
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.backends.reference.random import philox
from tests.operators import from_the_page
from tests.operators.catalog import SKETCHES, every_sketch, longest, make

GOLDEN = {
    name: values
    for file in sorted((Path(__file__).parent / "golden").glob("*.json"))
    for name, values in json.loads(file.read_text()).items()
}


@pytest.mark.parametrize(
    ("counter", "key", "output"),
    [
        ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_gives_random123s_known_answers(counter, key, output):
    counter, key, output = (
        [int(word, 16) for word in text.split()] for text in (counter, key, output)
    )
    assert [int(word[0]) for word in philox(tuple(np.array(counter)[:, None]), key)] == output
    assert list(from_the_page.philox(*counter, *key)) == output


@every_sketch
@pytest.mark.parametrize(("n", "m"), [(21, 10), (2**40 - 1, 140)])
def test_the_page_is_enough_to_rebuild_the_matrix(name, n, m, tmp_path):
    n = min(n, longest(name))
    sketch = make(name, n, 4 if name == "fast-jl" else m)
    sketch.save(tmp_path / "sketch.json")
    record = json.loads((tmp_path / "sketch.json").read_text())
    rebuilt, wanted = from_the_page.Matrix(record), [0, n // 3, n - 1]
    expected = np.array([rebuilt.column(j) for j in wanted]).T
    np.testing.assert_allclose(sketch.columns(wanted), expected, rtol=1e-13, atol=1e-14)
    assert record["fingerprint"] == rebuilt.fingerprint()
    assert gs.load(tmp_path / "sketch.json") == sketch


def test_the_pages_example_loads(tmp_path):
    (tmp_path / "sketch.json").write_text(
        re.search(r"```json(.*?)```", from_the_page.PAGE, re.S)[1]
    )
    assert gs.load(tmp_path / "sketch.json") == gs.SparseSign(3703, 256)


def test_every_kind_has_golden_values():
    assert set(SKETCHES) <= set(GOLDEN)


@pytest.mark.parametrize("name", GOLDEN)
def test_stored_sketches_give_the_same_matrix(name, backend, tmp_path):
    golden = GOLDEN[name]
    (tmp_path / "sketch.json").write_text(json.dumps(golden["saved"]))
    sketch = gs.load(tmp_path / "sketch.json")
    assert pickle.loads(base64.b64decode(golden["pickle"])) == sketch
    column = sketch.columns([777], backend=backend)[:, 0].copy().view(float)
    np.testing.assert_allclose(column, golden["column 777"], rtol=1e-14, atol=1e-15)


@every_sketch
def test_a_pickle_is_small_even_after_use(name):
    sketch = make(name, 1000, 16)
    sketch.apply(np.ones(1000))
    assert len(pickle.dumps(sketch)) < 300
    assert pickle.loads(pickle.dumps(sketch)) == sketch


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "fingerprint"),
        ({"p": 2.0}, "fingerprint"),
        ({"fingerprint": None}, "fingerprint"),
        ({"format_version": 2}, "version 2.*upgrade"),
        ({"method": "os.system"}, "unknown"),
        ({"nnz_per_column": None}, "lacks nnz_per_column"),
        ({"n_features": "many"}, "n_features"),
    ],
)
def test_an_edited_file_is_refused(change, message, tmp_path):
    path = tmp_path / "sketch.json"
    gs.SparseBinary(100, 10).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=message):
        gs.load(path)


@pytest.mark.parametrize("content", [b"", b"[1]", b"\x93NUMPY\xff", b'{"format_version": 1'])
def test_other_files_are_refused_by_name(content, tmp_path):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(ValueError, match=r"other\.json"):
        gs.load(tmp_path / "other.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor_loads(encoding, tmp_path):
    path, sketch = tmp_path / "sketch.json", gs.Gaussian(10, 4)
    sketch.save(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert gs.load(path) == sketch


def test_a_failed_save_keeps_the_earlier_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "sketch.json"
    gs.Gaussian(10, 4).save(path)
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match=r"sketch\.json"):
        gs.Cauchy(10, 4).save(path)
    assert gs.load(path) == gs.Gaussian(10, 4)
    assert list(tmp_path.iterdir()) == [path]
