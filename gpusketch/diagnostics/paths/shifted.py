"""Shapes that reach each plan of the shifted sketch."""

from gpusketch.diagnostics.paths.common import EVERY_KIND

PATHS = {"shifted-sign": EVERY_KIND}
DISTINCT_KINDS = ("shifted-sign",)
