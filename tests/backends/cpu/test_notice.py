import logging
import sys

import numba
import pytest

from gpusketch.backends.cpu import notice


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(is_terminal, caplog, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    caplog.set_level(logging.INFO, "gpusketch")
    notice._say_once.cache_clear()
    double = numba.njit(lambda x: 2 * x)
    double(1)
    with notice.if_compiling():
        double(2)
        assert not caplog.messages
        double(2.0), double(2j)
    assert sum("compiling" in message for message in caplog.messages) == is_terminal
