"""Matrix factorisation (Algorithm 6)."""

from numpy.typing import ArrayLike

from proxpda.inputs import count, finite_array, magnitude


class FactorShard:
    """One agent's columns Z_i (features × own rows), and the settings that all agents share."""

    def __init__(
        self,
        columns: ArrayLike,
        rank: int,
        gamma: float | None = None,
        tau: float | None = None,
        l1: float = 0.0,
        nonnegative: bool = False,
        seed: int = 0,
    ) -> None:
        self.columns = finite_array(columns, "`columns` (features × rows)", (None, None))
        self.rank = count(rank, "`rank`")
        self.gamma = 1e-3 if gamma is None else magnitude(gamma, "`gamma`")
        self.tau = 10.0 if tau is None else magnitude(tau, "`tau`", zero=False)
        self.l1 = magnitude(l1, "`l1`")
        self.nonnegative = nonnegative
        self.seed = seed
