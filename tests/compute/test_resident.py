"""A view of a device's memory picks the items that NumPy's would."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpvar._compute.resident import DeviceArray, steps_of

BASE, SHAPE = 2**40, (4, 3, 5)
ITEMS = np.arange(60.0).reshape(SHAPE)


class Memory:
    def read(self, address, out):
        first = (address - BASE) // 8
        assert first >= 0
        out[:] = ITEMS.ravel()[first : first + len(out)]


ARRAY = DeviceArray(Memory(), BASE, SHAPE, steps_of(SHAPE), ITEMS.dtype)
ENDS = st.none() | st.integers(-6, 6)
KEYS = st.integers(-3, 2) | st.builds(slice, ENDS, ENDS, st.integers(1, 3))


@given(st.lists(KEYS, max_size=3).map(tuple))
def test_integers_and_slices(key):
    view, expected = ARRAY[key], ITEMS[(*key, ...)]
    np.testing.assert_array_equal(np.asarray(view), expected, strict=True)
    assert view.is_contiguous == expected.flags.c_contiguous
    if view.is_contiguous:
        np.testing.assert_array_equal(np.asarray(view.reshape(-1)), expected.ravel())


def test_nothing_crosses_to_the_host_unasked():
    with pytest.raises(TypeError):
        ITEMS + ARRAY
