"""Shapes that reach each plan of the rotation."""

import functools

from gpusketch.diagnostics.paths.common import EVERY_KIND, Paths
from gpusketch.diagnostics.setting import Outcome, Setting


def _offset(setting: Setting) -> Outcome:
    """A part costs as much as a whole row, so the row is short."""
    apply = functools.partial(setting.sketch(1536, 40).apply, offset=691)
    return setting.check(apply, setting.data(3, 300))


_ROTATION: Paths = {"offset": (_offset,)}
PATHS = {"rotation": EVERY_KIND | _ROTATION}
DISTINCT_KINDS = ("rotation",)
