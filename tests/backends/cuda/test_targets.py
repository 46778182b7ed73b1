"""The speed targets, from the simulator's counts on blocks of the full-size launches."""

import pytest

from bench import model
from tests.simulator.counts import SECTOR_BYTES

FEWEST_WARPS = 16
MULTIPROCESSORS = 108
SLOW_TO_PACK = "sparse-binary", "wide-sparse"  # They launch as sparse-sign does.


def requested_bytes(launch, traffic):
    return traffic.read * SECTOR_BYTES * launch.scale


@pytest.mark.parametrize("workload", ["sparse-sign", "masked-gaussian", "hadamard"])
def test_near_the_cost_of_reading_the_input_once(simulator, cupy, workload):
    counted = model.count(workload, cupy, blocks=2)
    launch, (X,), Y = counted.launches[0], counted.work.inputs, counted.result
    of_input, of_output = launch.traffic(X), launch.traffic(Y)
    results = [t for t in launch.buffers.values() if t.written]
    tables = [t for t in launch.buffers.values() if t is not of_input and not t.written]

    assert X.nbytes <= requested_bytes(launch, of_input) <= 1.05 * X.nbytes
    assert 0 < sum(requested_bytes(launch, table) for table in tables) <= 1.5 * X.nbytes
    assert (of_input.written, of_output.read) == (0, 0)
    assert (
        Y.nbytes <= sum(t.written for t in results) * SECTOR_BYTES * launch.scale <= 1.5 * Y.nbytes
    )
    assert launch.counts.shared_wavefronts <= 1.5 * launch.counts.conflict_free_wavefronts
    assert launch.resident_warps >= FEWEST_WARPS
    assert 1 < counted.times_floor <= 1.5


@pytest.mark.parametrize(
    ("workload", "gpu", "limit"),
    [("showcase", "rtx4090", 1.25), ("bfloat16", "a100", 2.2), ("vectors-768", "a100", 1.5)],
)
def test_sparse_targets(simulator, cupy, workload, gpu, limit):
    assert 1 < model.count(workload, cupy, gpu=model.GPUS[gpu]).times_floor <= limit


@pytest.mark.parametrize(
    "workload", ["gradients", *(w for w in model.WORKLOADS if w not in SLOW_TO_PACK)]
)
def test_launches_fill_an_a100(simulator, cupy, workload):
    launch = model.count(workload, cupy, blocks=0).launches[0]
    assert launch.resident_warps >= FEWEST_WARPS
    assert launch.blocks * launch.threads_per_block // 32 >= FEWEST_WARPS * MULTIPROCESSORS
    assert launch.blocks >= MULTIPROCESSORS


@pytest.mark.parametrize(
    ("workload", "limit"),
    [("fwht-16384", 1.1), ("csr", 3), ("sparse-adjoint", 1.5), ("hadamard-adjoint", 1.6)],
)
def test_other_kernels_keep_their_modelled_time(simulator, cupy, workload, limit):
    counted = model.count(workload, cupy)
    assert 1 <= counted.times_floor <= limit
