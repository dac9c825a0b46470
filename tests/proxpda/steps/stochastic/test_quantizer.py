import numpy as np
import pytest

from proxpda.steps.stochastic.quantizer import BLOCK, Quantizer


@pytest.mark.parametrize("bits", [2, 3, 4, 8, 11, 16])
@pytest.mark.parametrize("dim", [1, BLOCK, 1000])
def test_the_error_is_half_a_cell_of_the_numbers_own_block(bits, dim):
    scales = np.repeat(10.0 ** np.arange(-200, 200, 25), BLOCK)[:dim]
    vector = np.random.default_rng(bits).normal(size=dim) * scales
    quantizer = Quantizer(dim, bits)
    words = quantizer.encode(vector)
    errors = np.abs(quantizer.decode(words) - vector)
    for first in range(0, dim, BLOCK):
        block = slice(first, first + BLOCK)
        assert errors[block].max() <= np.abs(vector[block]).max() * 17 / 16 / 2**bits
    assert words.size == quantizer.words <= dim * (bits + 0.25) / 64 + 5


def test_a_block_that_did_not_move_stays_exactly_where_it_is():
    vector = np.append(np.zeros(BLOCK), 1.0)
    quantizer = Quantizer(vector.size, 2)
    assert not quantizer.decode(quantizer.encode(vector))[:BLOCK].any()
