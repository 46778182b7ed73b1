"""What ``eps`` and ``within`` mean: the one definition that planning and checking share."""

import math
from typing import NamedTuple

from gpusketch.analysis.tails import checked_tolerance

BLOCK_NORM_HIGH = 1.63
# Krahmer and Ward, Theorem 2; with signs for weights, Khintchine's inequality costs √2.
BLOCK_NORM_LOW = {"gaussian": 0.63, "sign": 0.63 / math.sqrt(2)}


class Band(NamedTuple):
    """Embedded over original distance, to the power p, lies in [1 - below, 1 + above]."""

    below: float
    above: float
    p: float

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of the ratio itself."""
        return (1 - self.below) ** (1 / self.p), (1 + self.above) ** (1 / self.p)

    @property
    def eps(self) -> float:
        """The largest symmetric tolerance that fits."""
        return min(self.below, self.above)


def lp_band(p: float, eps: float | None, within: float | None) -> Band:
    """``eps`` bounds p-th powers of distances, as the papers do; ``within`` the distances."""
    if (eps is None) == (within is None):
        powers = "squared distances" if p == 2 else f"distances to the power {p:g}"
        raise ValueError(
            f"give one of eps, which bounds {powers}, and within, which bounds the distances"
        )
    if within is None:
        eps = checked_tolerance("eps", eps)
        return Band(eps, eps, p)
    within = checked_tolerance("within", within)
    below = min(-math.expm1(p * math.log1p(-within)), math.nextafter(1, 0))
    return Band(below, math.expm1(min(p * math.log1p(within), 700)), p)


def block_norm_band(weights: str, eps: float | None, within: float | None) -> Band:
    """No size brings this ratio near 1 for every row, so ``eps`` widens a fixed range."""
    low = BLOCK_NORM_LOW[weights]
    if eps is None or within is not None:
        raise ValueError(
            f"the block norm is kept between {low:.2f} - eps and {BLOCK_NORM_HIGH} + eps times "
            "its value and no closer, so give eps and not within"
        )
    eps = checked_tolerance("eps", eps, low)
    return Band(1 - low + eps, BLOCK_NORM_HIGH - 1 + eps, 1)
