"""How many measurements basis pursuit needs: the phase transition of Donoho and Tanner."""

import math

from gpusketch.analysis.sizes import CALIBRATED, MARGINS, Size


def transition(n_features: int, sparsity: int, nonnegative: bool) -> float:
    """The m at which half of the draws recover a signal, for large n.

    It is the least mean squared distance from a Gaussian vector to a multiple t of the
    subgradients of the ℓ1 norm at the signal.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import ndtr

    def squared_distance(t: float) -> float:
        beyond = (1 + t * t) * ndtr(-t) - t * math.exp(-t * t / 2) / math.sqrt(math.tau)
        return float(sparsity * (1 + t * t) + (n_features - sparsity) * (2 - nonnegative) * beyond)

    return float(minimize_scalar(squared_distance, bounds=(0, 10), method="bounded").fun)


def recovery_size(n_features: int, sparsity: int, nonnegative: bool, failure: float) -> Size:
    """The m that one draw needs is nearly normal about the transition δ.

    Its variance is taken as 2 min(δ, n - δ), with a term for the skew.
    """
    from scipy.special import ndtri

    centre = transition(n_features, sparsity, nonnegative)
    z = max(0.0, -float(ndtri(failure)))
    margin = z * math.sqrt(2 * max(0, min(centre, n_features - centre))) + z * z / 3 + 1
    m = math.ceil(centre + MARGINS["recovery"] * margin)
    note = (
        f"At {math.ceil(centre):,} components about half of the draws recover a signal. The chance "
        "is for any one signal, measured without noise."
    )
    return Size(m, False, f"the Donoho-Tanner phase transition, {CALIBRATED}", notes=(note,))
