"""Each check catches a small faulty kernel, and lets its corrected twin through."""

import numpy as np
import pytest

from tests.simulator import (
    AlignmentFault,
    ArgumentFault,
    BoundsFault,
    Fault,
    LaunchFault,
    RaceFault,
    SyncFault,
    UnsupportedFault,
    UnwrittenFault,
)

pytestmark = pytest.mark.usefixtures("simulator")

SHARED = "__shared__ volatile int s[64]; const int i = threadIdx.x;"
# Each case is (fault, body, what replaces `$` in the faulty kernel, and in the sound one).
CASES = {
    "missing barrier": (RaceFault, "s[i] = x[t]; $ y[t] = s[63 - i];", "", "__syncthreads();"),
    "missing barrier before reuse": (
        RaceFault,
        "s[i] = 1; __syncthreads(); int v = s[63 - i]; $ v += s[i]; s[i] = v; y[t] = v;",
        "",
        "__syncthreads();",
    ),
    "missing syncwarp": (RaceFault, "s[i] = x[t]; $ y[t] = s[i ^ 1];", "", "__syncwarp();"),
    "missing syncwarp before reuse": (
        RaceFault,
        "s[i] = 1; __syncwarp(); y[t] = s[i ^ 1]; $ s[i] = 2; __syncwarp(); s[i] = 3;",
        "",
        "__syncwarp();",
    ),
    "syncwarp across warps": (RaceFault, "s[i] = 1; __syncwarp(); y[t] = s[i ^ $];", "32", "16"),
    "reuse across warps": (
        RaceFault,
        "s[i] = 1; __syncthreads(); y[t] = s[i ^ $]; __syncwarp(); s[i] = 2;",
        "32",
        "16",
    ),
    "two writers": (RaceFault, "y[0] = $;", "t", "1"),
    "writers in two blocks": (RaceFault, "y[$] = t; __syncthreads();", "i", "t"),
    "reader in another block": (
        RaceFault,
        "int v = x[t ^ $]; __syncthreads(); x[t] = v + 1;",
        "64",
        "32",
    ),
    "read beside atomics": (
        RaceFault,
        "atomicAdd(x + blockIdx.x, 1); $ y[t] = x[blockIdx.x];",
        "",
        "__syncthreads();",
    ),
    "atomics beside a write": (
        RaceFault,
        "if (i == 0) s[0] = 0; $ atomicAdd((int*)s, 1);",
        "",
        "__syncthreads();",
    ),
    "overrun": (BoundsFault, "y[t + $] = 1;", "1", "0"),
    "underrun": (BoundsFault, "y[t] = x[t - $];", "1", "0"),
    "shared overrun": (BoundsFault, "s[i + $] = 1;", "1", "0"),
    "local overrun": (
        BoundsFault,
        "int a[4]; for (int j = 0; j < 4; ++j) a[j] = x[j]; y[t] = a[x[t] % $];",
        "5",
        "4",
    ),
    "misaligned load": (
        AlignmentFault,
        "int4 v = *(int4*)(x + $); y[t] = v.x + v.y + v.z + v.w;",
        "2",
        "4",
    ),
    "unwritten global": (UnwrittenFault, "y[t] = $[t] + 1;", "y", "x"),
    "unwritten shared": (UnwrittenFault, "if (i < $) s[i] = 1; y[t] = s[i];", "63", "64"),
    "barrier after an exit": (
        SyncFault,
        "if (t >= $) return; __syncthreads(); y[t] = 1;",
        "65",
        "64",
    ),
    "divergent shuffle": (
        SyncFault,
        "if (i % 32 < 16) y[t] = __shfl_xor_sync($, t, 1);",
        "0xffffffff",
        "0xffff",
    ),
    "thread outside its mask": (SyncFault, "y[t] = __ballot_sync($, t);", "0xffff", "0xffffffff"),
    "floating-point atomic": (UnsupportedFault, "atomicAdd(($*)x, 1);", "float", "int"),
    "unknown instruction": (UnsupportedFault, "$", 'asm volatile("pmevent 1;");', ""),
    "trap": (Fault, "if (x[t] == $) __trap();", "5", "-5"),
}


@pytest.mark.parametrize("case", CASES)
def test_faulty_kernel_is_caught(kernel, cupy, case):
    fault, body, wrong, right = CASES[case]

    def launch(replacement):
        arrays = cupy.arange(128, dtype=np.int32), cupy.empty(128, np.int32)
        kernel("int* x, int* y", SHARED + body.replace("$", replacement))((2,), (64,), arrays)

    launch(right)
    with pytest.raises(fault):
        launch(wrong)


def test_a_view_ends_before_its_allocation_does(kernel, cupy):
    fill, array = kernel("int* y", "y[t] = t;"), cupy.zeros(64, np.int32)
    with pytest.raises(BoundsFault, match="byte 124 of argument 0, which has 124"):
        fill((1,), (32,), (array[1:32],))


@pytest.mark.parametrize(
    "arguments",
    [
        (1.0, np.int32(1)),
        (np.float32(1), 1),
        (np.int32(1), np.int32(1)),
        (np.float32(1), np.float32(1)),
        (np.float32(1),),
        (np.float32(1), None),
    ],
    ids=["double", "long", "int for float", "float for int", "too few", "None"],
)
def test_wrong_arguments_are_caught(kernel, cupy, arguments):
    scale, y = kernel("float* y, float a, int n", "y[t] = a * n;"), cupy.empty(1, np.float32)
    scale((1,), (1,), (y, np.float32(1.5), np.int32(2)))
    assert y.item() == 3
    with pytest.raises(ArgumentFault):
        scale((1,), (1,), (y, *arguments))


@pytest.mark.parametrize(
    ("grid", "block", "shared"),
    [
        ((1, 65536), (1,), 0),
        ((0,), (1,), 0),
        ((1,), (1025,), 0),
        ((1,), (64, 32), 0),
        ((1,), (1,), 48 * 1024 + 1),
    ],
)
def test_launch_past_the_limits_is_caught(kernel, grid, block, shared):
    with pytest.raises(LaunchFault):
        kernel("", "")(grid, block, (), shared_mem=shared)


def test_shared_memory_is_opted_in_to_for_each_device(kernel, cupy, simulator):
    simulator.configure("sm_80", "sm_75")
    touch = kernel("int n", "extern __shared__ volatile char s[]; s[n] = 1;")
    touch.max_dynamic_shared_size_bytes = 100_000
    touch((1,), (1,), (np.int32(99_999),), shared_mem=100_000)
    with pytest.raises(BoundsFault):
        touch((1,), (1,), (np.int32(100_000),), shared_mem=100_000)
    with cupy.cuda.Device(1):
        with pytest.raises(LaunchFault, match="allowed 49152"):
            touch((1,), (1,), (np.int32(0),), shared_mem=60_000)
        with pytest.raises(LaunchFault, match="of 65536"):
            touch.max_dynamic_shared_size_bytes = 100_000
