"""The speed targets, from the simulator's counts on blocks of the full-size launches."""

import pytest

from bench import model
from tests.simulator.counts import SECTOR_BYTES

FEWEST_WARPS = 16


def requested_bytes(launch, traffic):
    return traffic.read * SECTOR_BYTES * launch.scale


@pytest.mark.parametrize(
    "workload", ["sparse-sign", "sparse-binary", "masked-gaussian", "hadamard"]
)
def test_near_the_cost_of_reading_the_input_once(simulator, cupy, workload):
    counted = model.count(workload, cupy, blocks=2)
    (launch,), (X,), Y = counted.launches, counted.work.unavoidable, counted.result
    of_input, of_output = launch.traffic(X), launch.traffic(Y)
    tables = [t for t in launch.buffers.values() if t is not of_input and t is not of_output]

    assert X.nbytes <= requested_bytes(launch, of_input) <= 1.05 * X.nbytes
    assert 0 < sum(requested_bytes(launch, table) for table in tables) <= 1.5 * X.nbytes
    assert not any(traffic.written for traffic in [of_input, *tables])
    assert (of_output.read, of_output.written * SECTOR_BYTES * launch.scale) == (0, Y.nbytes)
    assert launch.counts.shared_wavefronts <= 1.5 * launch.counts.conflict_free_wavefronts
    assert launch.resident_warps >= FEWEST_WARPS
    assert 1 < counted.seconds / counted.floor_seconds <= 1.5


@pytest.mark.parametrize("workload", model.WORKLOADS)
def test_launches_fill_an_a100(simulator, cupy, workload):
    launch = model.count(workload, cupy, blocks=0).launches[0]
    assert launch.resident_warps >= FEWEST_WARPS
    assert launch.blocks * launch.threads_per_block // 32 >= FEWEST_WARPS * model.MULTIPROCESSORS
    assert launch.blocks >= model.MULTIPROCESSORS


@pytest.mark.parametrize(
    ("workload", "limit"),
    [("fwht-16384", 1.05), ("csr", 2.6), ("sparse-adjoint", 1.5), ("hadamard-adjoint", 1.5)],
)
def test_other_kernels_keep_their_modelled_time(simulator, cupy, workload, limit):
    counted = model.count(workload, cupy)
    assert 1 <= counted.seconds / counted.floor_seconds <= limit


def test_the_table_says_that_it_is_modelled(capsys):
    model.main(["fwht-256"])
    heading, *_, row = capsys.readouterr().out.splitlines()
    assert heading.startswith("MODELLED")
    assert row.startswith("| fwht-256 | 345 |")  # 256 MiB read and written, at 1555 GB/s.
