"""Shapes that reach each plan of the Fourier and circulant sketches."""

from gpusketch.diagnostics.paths.common import EVERY_KIND

PATHS = dict.fromkeys(("hashed-fourier", "hashed-fourier-complex", "hashed-circulant"), EVERY_KIND)
DISTINCT_KINDS = ("hashed-fourier",)
