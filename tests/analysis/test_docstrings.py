import re

import pytest

import gpusketch as gs


@pytest.mark.parametrize("name", ["min_components", "recover", "plan", "cauchy_l1", "distortion"])
def test_no_bars_that_restructuredtext_takes_for_a_substitution(name):
    prose = re.sub(r"``.*?``", "", getattr(gs, name).__doc__, flags=re.DOTALL)
    assert "|" not in prose
