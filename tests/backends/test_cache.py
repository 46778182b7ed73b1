import numpy as np

from gpusketch.backends.cache import TableCache


def test_the_least_recently_used_table_goes_first():
    cache, built = TableCache(budget=250_000), []

    def fetch(key, size=100_000):
        cache.get(key, lambda: built.append(key) or (np.zeros(size, np.uint8), 7))

    for key in "abacab":
        fetch(key)
    assert built == list("abcb")

    fetch("huge", size=300_000)  # Neither kept, nor allowed to push the others out.
    fetch("huge", size=300_000)
    fetch("a")
    assert built[4:] == ["huge", "huge"]
