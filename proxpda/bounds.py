"""The penalties above which the paper proves convergence."""

import math


def potential_weight(sigma: float, proximal_norm: float, *, inexact: bool = False) -> float:
    """The least c of (19): 4‖BᵀB‖/σ, or 6‖BᵀB‖/σ for the inexact step (Corollary 5.2).

    (19) also asks for c ≥ δ/L, which is void when f is bounded below.
    """
    return (6.0 if inexact else 4.0) * proximal_norm / sigma


def penalty_bound(
    lipschitz: float, sigma: float, proximal_norm: float, *, inexact: bool = False
) -> float:
    """The β of (20), L/2·(2c + 1 + √((2c + 1)² + 16/σ)), which a run must exceed.

    This is the root of (β − L)/2 − 2L²/(βσ) − cL. The paper prints 16L²/σ under the root, which
    is too small for L < 1. The inexact step takes the printed form with L + 1 in L's place.
    """
    linear = 2.0 * potential_weight(sigma, proximal_norm, inexact=inexact) + 1.0
    if inexact:
        lipschitz += 1.0
    coupling = 4.0 * (lipschitz if inexact else 1.0) / math.sqrt(sigma)
    return lipschitz / 2.0 * (linear + math.hypot(linear, coupling))
