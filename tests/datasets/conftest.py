import pytest

from gpusketch.datasets.embedding import engines
from gpusketch.datasets.reading import dataset


@pytest.fixture(autouse=True)
def small_batches(monkeypatch, tmp_path):
    """Make small files span many batches, and work in an empty folder."""
    monkeypatch.setattr(engines, "BATCH_BYTES", 4096)
    monkeypatch.setattr(dataset, "BATCH_BYTES", 4096)
    monkeypatch.chdir(tmp_path)
