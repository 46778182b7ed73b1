"""The recovery benchmark, at a small size."""

import pytest

from bench import recover

pytest.importorskip("spgl1")


def test_both_methods_meet_their_peers(capsys, monkeypatch):
    monkeypatch.setattr(recover, "settled_host_seconds", lambda run: 1.0)
    recover.compare(1, n_rows=2, m=40, n=80, k=3)
    assert capsys.readouterr().out.count("worst relative error") == 5


def test_single_signals_meet_spgl1(capsys, monkeypatch):
    monkeypatch.setattr(recover, "settled_host_seconds", lambda run: 1.0)
    recover.compare_singly(1, [(64, 128, 4)])
    assert capsys.readouterr().out.count("k = 4") == 6


def test_a_wrong_answer_is_not_timed(monkeypatch):
    correct = recover.gs.recover
    monkeypatch.setattr(recover.gs, "recover", lambda A, Y, *rest: correct(A, 2 * Y, *rest))
    with pytest.raises(RuntimeError, match="less accurate"):
        recover.compare(1, n_rows=2, m=40, n=80, k=3)
