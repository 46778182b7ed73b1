"""Sketches as parts of a PyTorch program: a layer, and drop-ins for two other libraries."""

from gpusketch._extras import require as _require

_require("torch")

from gpusketch.torch.hadamard import hadamard_transform  # noqa: E402
from gpusketch.torch.layer import SketchLayer  # noqa: E402
from gpusketch.torch.projector import TrakProjector  # noqa: E402

__all__ = ["SketchLayer", "TrakProjector", "hadamard_transform"]

# Stored pickles name the classes here, so that is where they must stay.
SketchLayer.__module__ = TrakProjector.__module__ = __name__
