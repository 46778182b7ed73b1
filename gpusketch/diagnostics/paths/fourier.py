"""Shapes that reach each plan of the Fourier and circulant sketches."""

from gpusketch.diagnostics.paths.common import EVERY_KIND, Paths, adjoint, apply

# Between them, these lengths have every radix of our FFTs, on rows of each parity.
_SMOOTH = (768, 1344, 2250, 2187, 1225, 343, 16_384)
_BOTH: Paths = {
    **{f"fused-{n}": (apply, 9, n, 32) for n in _SMOOTH},
    **{f"adjoint-fused-{n}": (adjoint, 3, n, 32) for n in _SMOOTH},
    "fused-tiles": (apply, 500, 128, 8, 40),
}
_CIRCULANT: Paths = {
    "fused-blocks": (apply, 2, 70_001, 64),
    "adjoint-fused-blocks": (adjoint, 2, 70_001, 64),
    "library-blocks": (apply, 2, 400_001, 1024, 32),
    "adjoint-library-blocks": (adjoint, 2, 400_001, 1024, 32),
}
PATHS = {
    **dict.fromkeys(("hashed-fourier", "hashed-fourier-complex"), EVERY_KIND | _BOTH),
    "hashed-circulant": EVERY_KIND | _BOTH | _CIRCULANT,
}
DISTINCT_KINDS = ("hashed-fourier", "hashed-circulant")
