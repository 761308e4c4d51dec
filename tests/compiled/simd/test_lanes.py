import numpy as np
import pytest
from numba import njit

from d2d_unfold.compiled.simd import functions
from d2d_unfold.compiled.simd.lanes import WIDTH, load, store


@pytest.mark.parametrize(
    ("name", "points", "relative", "absolute"),
    [
        ("log", np.geomspace(1e-37, 1e38, 4096), 2e-7, 2e-7),
        ("log1p", np.geomspace(1e-30, 1e30, 4096), 5e-7, 0),
        ("exp", np.linspace(-25, 0, 4096), 2e-6, 0),
    ],
)
def test_elementary_functions(name, points, relative, absolute):
    function = getattr(functions, name)

    @njit
    def apply(values):
        for at in range(0, len(values), WIDTH):
            store(values, at, function(load(values, at)))

    values = points.astype(np.float32)
    expected = getattr(np, name)(values.astype(float))
    apply(values)
    np.testing.assert_allclose(values, expected, rtol=relative, atol=absolute)
