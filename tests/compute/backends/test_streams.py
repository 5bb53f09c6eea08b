"""The NumPy definition of the random numbers, against published values and SciPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from hpvar._compute.sampling.philox import philox
from hpvar._compute.sampling.sobol import MAX_DIMENSION, direction_numbers
from hpvar._compute.sampling.stream import Stream


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # The known answers published with Random123.
        ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 4, 2**64 - 1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            0x299F31D0_A4093822,
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_known_answers(counter, key, expected):
    assert tuple(philox(counter, key)) == expected


def test_direction_numbers_are_scipys_in_every_dimension():
    engine = qmc.Sobol(MAX_DIMENSION, scramble=False, bits=32)
    np.testing.assert_array_equal(direction_numbers(MAX_DIMENSION, 32).T, engine._sv)


def test_a_replicate_is_the_sobol_net_under_one_shift():
    points = (qmc.Sobol(40, scramble=False).random(256) * 2**32).astype(np.uint32)
    gray = np.arange(256) ^ np.arange(256) >> 1
    stream = Stream("sobol", seed=5, dimension=40, replicate_bits=8)
    first, second = stream.bits(0, 256), stream.bits(256, 512)
    np.testing.assert_array_equal((first ^ first[0])[gray], points)
    np.testing.assert_array_equal((second ^ second[0])[gray], points)
    assert (first[0] != second[0]).all()


@pytest.mark.parametrize("generator", ["sobol", "random"])
def test_first_points_of_replicates_are_independent_uniforms(generator):
    uniforms = Stream(generator, seed=1, dimension=9, replicate_bits=0).bits(0, 20_000) / 2**32
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 1e-3
    correlations = np.corrcoef(np.hstack([uniforms[1:], uniforms[:-1]]).T) - np.eye(18)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(20_000)


def test_coordinates_past_the_table_are_pseudo_random():
    sobol, random = (
        Stream(name, 3, MAX_DIMENSION + 6, 2).bits(0, 8) for name in ("sobol", "random")
    )
    np.testing.assert_array_equal(sobol[:, MAX_DIMENSION:], random[:, MAX_DIMENSION:])
    assert (sobol[:, MAX_DIMENSION - 1] != random[:, MAX_DIMENSION - 1]).all()
