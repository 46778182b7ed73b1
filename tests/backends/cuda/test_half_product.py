"""The dense kinds' product with half floats."""

import numpy as np
import pytest

import gpusketch as gs
from bench import model


@pytest.mark.parametrize(
    ("n_rows", "width", "m", "view", "kernels"),
    [
        (256, 32, 32, {}, "half_product"),
        (300, 100, 44, {"gap": 4}, "half_product"),
        (257, 37, 3, {"shift": 1, "gap": 2}, "half_product"),
        (5, 600, 33, {}, "half_product add_parts"),
    ],
)
@pytest.mark.parametrize("dtype", "eE")
def test_whole_and_ragged_tiles(rig, n_rows, width, m, view, kernels, dtype):
    X, tile = rig.rows(n_rows, width, dtype, **view), rig.rows(width, m).copy()
    rig.check("half_product", X, tile, shape=(n_rows, m), dtype="f", kernels=kernels)


def test_the_last_row_past_four_billion_elements(rig):
    row = rig.random.normal(size=(1, 64)).astype(np.float16)
    X = rig.far_rows(np.pad(row, [(0, 0), (0, 2**14 - 64)]), 2**18 + 300)[:, :64]
    sketch = gs.Gaussian(64, 8)
    with rig.last_blocks(only="half_product"):
        Y = sketch.apply(X)
    np.testing.assert_allclose(Y[-1:].get(), sketch.apply(row, backend="reference"), atol=1e-5)


def test_half_floats_take_about_the_time_of_float32(simulator, cupy):
    def seconds(dtype):
        counted = model.count(model.Workload("gaussian", 2**17, 768, 128, dtype), cupy)
        return sum(time.seconds for time in counted.times)

    assert 1 < seconds("bfloat16") / seconds("float32") <= 1.1
