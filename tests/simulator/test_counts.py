"""The counts are right on kernels whose answers are known."""

import numpy as np
import pytest

from tests.simulator import compile_cuda
from tests.simulator.devices import ARCHITECTURES


@pytest.mark.parametrize(
    ("index", "requested", "distinct"),
    [("t", 8, 8), ("t + 1", 10, 9), ("2 * t", 16, 16), ("8 * t", 64, 64), ("0", 2, 1)],
)
def test_sectors(kernel, cupy, simulator, index, requested, distinct):
    x, y = cupy.ones(512, np.float32), cupy.empty(64, np.float32)
    with simulator.profile() as launches:
        kernel("float* x, float* y", f"y[t] = x[{index}];")((1,), (64,), (x, y))
    source, target = launches[0].traffic(x), launches[0].traffic(1)
    assert (source.read, source.distinct_read, source.written) == (requested, distinct, 0)
    assert (target.read, target.written, target.distinct_written) == (0, 8, 8)


@pytest.mark.parametrize(
    ("type_", "index", "wavefronts", "conflict_free"),
    [
        ("float", "t", 1, 1),
        ("float", "2 * t", 2, 1),
        ("float", "32 * t", 32, 1),
        ("float", "33 * t", 1, 1),
        ("float", "t / 16 * 32", 2, 1),
        ("short", "t", 1, 1),
        ("double", "t", 2, 2),
        ("double", "2 * t", 4, 2),
        ("float4", "t", 4, 4),
        ("float4", "8 * t", 32, 4),
        ("float4", "t % 8 + t / 8 * 64", 4, 4),
    ],
)
def test_wavefronts(kernel, simulator, type_, index, wavefronts, conflict_free):
    body = f"extern __shared__ {type_} s[]; s[{index.replace('t', 'threadIdx.x')}] = {{}};"
    with simulator.profile() as launches:
        kernel("", body)((3,), (32,), (), shared_mem=8192)
    counts = launches[0].counts
    assert counts.shared_wavefronts == 3 * wavefronts
    assert counts.conflict_free_wavefronts == 3 * conflict_free


def test_a_warp_pays_for_its_slowest_lane_and_then_reconverges(kernel, cupy, simulator):
    body = """
        float v = t;
        #pragma unroll 1
        for (int i = 0; i < t; ++i) v = __fsqrt_rn(v);
        y[t] = v;"""
    with simulator.profile() as launches:
        kernel("float* y", body)((1,), (64,), (cupy.empty(64, np.float32),))
    counts = launches[0].counts
    assert counts.opcodes["sqrt.rn.ftz.f32"] == 31 + 63
    assert counts.opcodes["st.global.f32"] == 2
    assert 4 * 94 <= counts.warp_instructions <= 5 * 94 + 40


def test_a_few_blocks_of_a_huge_launch(kernel, cupy, simulator):
    x = cupy.empty(2**32, np.float32)
    increment = kernel("float* x", "x[blockIdx.x * 256ll + threadIdx.x] += 1;")
    with simulator.profile(blocks=4) as launches:
        increment((2**24,), (256,), (x,))
    assert launches[0].traffic(x).read * launches[0].scale * 32 == x.nbytes
    assert x[3 * 2**30 - 1 : 3 * 2**30 + 1].tolist() == [0, 1]


def test_resources_come_from_ptxas():
    source = """
        extern "C" __global__ void lean(int* y) { *y = 1; }
        extern "C" __global__ void heavy(int* y, int n) {
            __shared__ int s[100];
            int a[200];
            for (int i = 0; i < n; ++i) a[y[i]] = s[y[i]]++;
            *y = a[n];
        }"""
    compiled = compile_cuda(source)
    lean, heavy = compiled.resources("lean"), compiled.resources("heavy")
    assert (lean.local_bytes, lean.shared_bytes, lean.spill_bytes) == (0, 0, 0)
    assert (heavy.local_bytes, heavy.shared_bytes) == (800, 400)
    assert 0 < lean.registers < heavy.registers


@pytest.mark.parametrize(
    ("threads", "registers", "shared", "blocks"),
    [(256, 32, 0, 8), (256, 33, 0, 6), (1024, 65, 0, 0), (32, 16, 0, 32), (256, 32, 41 * 1024, 3)],
)
def test_occupancy_of_an_a100(threads, registers, shared, blocks):
    assert ARCHITECTURES["sm_80"].resident_blocks(threads, registers, shared) == blocks
