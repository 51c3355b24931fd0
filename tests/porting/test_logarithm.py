import numpy as np

from metaformula.porting import base


def test_powers_of_the_base_are_exact():
    assert base.log(1000, 10) == 3
    np.testing.assert_allclose(base.log(np.array([1.0, np.e])), [0, 1])
    np.testing.assert_allclose(base.log(np.array([8.0, 9.0]), np.array([2.0, 3.0])), [3, 2])
