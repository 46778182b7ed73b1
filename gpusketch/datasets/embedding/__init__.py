"""One run of `embed`: its batches, pipeline, journal and cluster."""

from gpusketch.datasets.embedding.api import embed
from gpusketch.datasets.embedding.run import EmbedResult

__all__ = ["EmbedResult", "embed"]

# Stored pickles name these places.
EmbedResult.__module__ = embed.__module__ = __name__
