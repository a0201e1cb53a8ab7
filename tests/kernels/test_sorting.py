"""The quick order of many numbers is NumPy's stable one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xkrige.support.sorting import sort_with_order

RNG = np.random.default_rng(0)
KEYS = {
    "none": np.zeros(0),
    "one": np.array([4.0]),
    "all equal": np.full(9, 5e6),
    "both signs": RNG.normal(0, 1e5, 4096),
    "zeros of both signs": np.array([0.0, -0.0, 1.0, 0.0, -0.0, 1e-300]),
    "last digits, beside an outlier": np.append(-1e9, 1 + RNG.integers(0, 50, 999) * 2.0**-52),
    "small integers": RNG.integers(0, 7, 1000),
    "large integers": np.append(0, 2**60 - RNG.integers(0, 300, 1000)),
}


@pytest.mark.parametrize("case", KEYS)
def test_the_order_is_the_stable_one(case):
    keys = KEYS[case].copy()
    order, ordered = sort_with_order(keys)
    assert_array_equal(keys, KEYS[case])
    assert_array_equal(order, np.argsort(keys, kind="stable"))
    assert_array_equal(ordered, keys[order])
