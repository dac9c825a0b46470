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


@pytest.mark.parametrize("bits", [2, 4, 16])
def test_both_precisions_decode_alike_down_to_the_smallest_numbers(bits):
    scales = np.repeat([1e-44, 1e-38, 1e-20, 1, 1e30], BLOCK)
    vector = (np.random.default_rng(bits).normal(size=scales.size) * scales).astype(np.float32)
    single, double = (Quantizer(vector.size, bits, dtype) for dtype in (np.float32, np.float64))
    words = single.encode(vector)
    decoded = single.decode(words)
    assert decoded.dtype == np.float32
    np.testing.assert_allclose(decoded, double.decode(words), rtol=0, atol=1e-44)
    assert (np.abs(decoded - vector) <= 5 * scales / 2**bits + 1e-37).all()


def test_a_block_that_did_not_move_stays_exactly_where_it_is():
    vector = np.append(np.zeros(BLOCK), 1.0)
    quantizer = Quantizer(vector.size, 2)
    assert not quantizer.decode(quantizer.encode(vector))[:BLOCK].any()
