"""The model charges what it says, on kernels whose time can be worked out by hand."""

import json

import numpy as np
import pytest

from bench import model, model_time

A100 = model_time.GPUS["a100"]
STEPS, SHARED_BYTES = 16, 100 << 10  # So one block has a multiprocessor to itself.
BUS_CLOCKS = STEPS * 16384 * 108 * 1.41e9 / 1555e9
WORK_CLOCKS = STEPS * 32 * 100 / 2  # 32 warps, at two multiply-adds of a warp a clock.
KERNEL = """
extern "C" __global__ void __launch_bounds__(1024) walk(const float4* X, float* out) {
    X += blockIdx.x * 16 * 1024 + threadIdx.x;
    float4 next = AHEAD ? X[0] : float4();
    float total = 0;
#pragma unroll 1
    for (int step = 0; step < 16; ++step) {
        if (!AHEAD) next = X[step * 1024];
        total += next.x * next.y + next.z * next.w;
        asm volatile("" : "+f"(total) : : "memory");
        if (AHEAD && step < 15) next = X[(step + 1) * 1024];
        __syncthreads();
#pragma unroll
        for (int k = 0; k < 100; ++k) total = total * total + 1;
        asm volatile("" : "+f"(total) : : "memory");
        __syncthreads();
    }
    out[blockIdx.x * 1024 + threadIdx.x] = total;
}
"""


def clocks(simulator, cupy, blocks, is_ahead):
    walk = cupy.RawModule(code=KERNEL, options=(f"-DAHEAD={is_ahead:d}",)).get_function("walk")
    walk.max_dynamic_shared_size_bytes = SHARED_BYTES
    arrays = cupy.zeros(blocks << 16, np.float32), cupy.empty(blocks << 10, np.float32)
    with simulator.profile(blocks=1) as launches:
        walk((blocks,), (1024,), arrays, shared_mem=SHARED_BYTES)
    seconds = model_time.time_of_launch(launches[0], A100).seconds - model_time.LAUNCH_SECONDS
    return seconds * A100.clocks_per_second


def test_loading_and_computing_take_turns_unless_loads_go_ahead(simulator, cupy):
    waiting = BUS_CLOCKS + STEPS * model_time.DRAM_LATENCY_CLOCKS
    assert clocks(simulator, cupy, 108, False) == pytest.approx(waiting + WORK_CLOCKS, rel=0.05)
    assert waiting <= clocks(simulator, cupy, 108, True) <= 1.15 * waiting


def test_a_last_partial_wave_is_charged(simulator, cupy):
    full, one_more = (clocks(simulator, cupy, blocks, False) for blocks in (108, 109))
    assert full + WORK_CLOCKS < one_more < 2 * full


def test_the_busiest_block_stands_for_the_tiled_kernel(simulator, cupy):
    counted = model.count(
        model.Workload(rows=16 * 108 + 1, features=2048 * 4, nnz_per_column=1), cupy
    )
    launch, (X,) = counted.launches[0], counted.work.inputs
    # A block that begins inside its rows reads three tiles more than its share of 17.
    assert launch.traffic(X).read * 32 >= (17 + 3) * 16 * 512 * 4


def test_the_table_says_that_it_is_modelled(capsys):
    model.main(["fwht-256"])
    heading, *_, row = capsys.readouterr().out.splitlines()
    assert heading.startswith("MODELLED")
    name, dram = row.strip("| ").split(" | ")[:2]
    # 256 MiB read and written, at 1555 GB/s. The first block may have one tile more than others.
    assert (name, int(dram)) == ("fwht-256", pytest.approx(345, abs=2))


def test_a_shape_on_another_gpu_as_json_with_the_product_by_cublas(capsys):
    shape = "--rows 256 --features 512 --components 256 --dtype float64"
    model.main([*shape.split(), "--method", "gaussian", "--gpu", "T4", "--json"])
    record = json.loads(capsys.readouterr().out)
    floor, product = 8 * 256 * (512 + 256) / 320e9, 256 * 512 * 256 / (2 * 40 * 1.59e9)
    assert record["times_floor"] == pytest.approx((product + model_time.LAUNCH_SECONDS) / floor)
