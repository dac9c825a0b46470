"""What tells an agent that returns with another convex term."""

from itertools import combinations

import numpy as np

from proxpda.convex_term import ConvexTerm


def test_the_checksum_tells_a_bound_of_zero_from_none_and_a_bound_from_its_negative():
    limits = [(-np.inf, np.inf), (0, np.inf), (-np.inf, 0), (1, np.inf), (-1, np.inf), (0, 0)]
    sums = [ConvexTerm(*np.array([[low], [high], [0.0]])).checksum() for low, high in limits]
    assert min(abs(one - other) for one, other in combinations(sums, 2)) > 0.1
