"""Kernels give what Python's integers and fractions say they should."""

from fractions import Fraction

import numpy as np
import pytest

MASK = 2**32 - 1
EDGES = [0, 1, 2, 31, 32, 33, 255, 2**31 - 1, 2**31, MASK]


def signed(value, bits=32):
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def quotient(a, b):
    return int(Fraction(a, b))


def permute(a, b, c):
    source = (b << 32 | a).to_bytes(8, "little")
    return int.from_bytes(bytes(source[c >> 4 * i & 7] for i in range(4)), "little")


def assembly(instruction):
    statement = f'asm("{instruction};" : "=r"(r) : "r"(a), "r"(b), "r"(c));'
    return f"[&] {{ unsigned r; {statement} return r; }}()"


INTEGER = {
    "a * b + c": lambda a, b, c: a * b + c,
    "__umulhi(a, b)": lambda a, b, c: a * b >> 32,
    "__mulhi(a, b)": lambda a, b, c: signed(a) * signed(b) >> 32,
    "__umul64hi(w, w) >> 7": lambda a, b, c: (a << 32 | b) ** 2 >> 71,
    "__mul64hi(w, (int)c)": lambda a, b, c: signed(a << 32 | b, 64) * signed(c) >> 64,
    "(int)a / (int)(b | 2)": lambda a, b, c: quotient(signed(a), signed(b | 2)),
    "(int)a % 7": lambda a, b, c: signed(a) - 7 * quotient(signed(a), 7),
    "w % (c | 1)": lambda a, b, c: (a << 32 | b) % (c | 1),
    "(int)a >> (b & 31)": lambda a, b, c: signed(a) >> (b & 31),
    "(long long)w >> (c & 63)": lambda a, b, c: signed(a << 32 | b, 64) >> (c & 63),
    "min((int)a, (int)b) + max(b, c)": lambda a, b, c: min(signed(a), signed(b)) + max(b, c),
    "(signed char)a * (short)b": lambda a, b, c: signed(a, 8) * signed(b, 16),
    "__popc(a) + __popcll(w)": lambda a, b, c: 2 * a.bit_count() + b.bit_count(),
    "__clz(a) + __ffs(b)": lambda a, b, c: 32 - a.bit_length() + (b & -b).bit_length(),
    "__brev(a)": lambda a, b, c: int(f"{a:032b}"[::-1], 2),
    "__byte_perm(a, b, c)": permute,
    "__funnelshift_l(a, b, c)": lambda a, b, c: (b << 32 | a) << (c & 31) >> 32,
    "__funnelshift_rc(a, b, c)": lambda a, b, c: (b << 32 | a) >> min(c, 32),
    assembly("shl.b32 %0, %1, %2"): lambda a, b, c: a << min(b, 32),
    assembly("bfe.u32 %0, %1, 5, 9"): lambda a, b, c: a >> 5 & 511,
    assembly("bfe.s32 %0, %1, 5, 9"): lambda a, b, c: signed(a >> 5, 9),
    assembly("bfi.b32 %0, %1, %2, 4, 8"): lambda a, b, c: b & ~0xFF0 | (a & 255) << 4,
    assembly("lop3.b32 %0, %1, %2, %3, 0x6a"): lambda a, b, c: a & b ^ c,
}


@pytest.mark.parametrize("architecture", ["sm_80", "sm_120"])
def test_integer_instructions(kernel, cupy, simulator, architecture):
    simulator.configure(architecture)
    rng = np.random.default_rng(0)
    x = np.vstack([rng.choice(EDGES, (128, 3)), rng.integers(0, 2**32, (128, 3))])
    body = "unsigned a = x[3 * t], b = x[3 * t + 1], c = x[3 * t + 2]; auto w = 1ull * a << 32 | b;"
    body += "".join(f"y[{256 * i} + t] = {text};\n" for i, text in enumerate(INTEGER))
    y = cupy.empty((len(INTEGER), 256), np.uint32)
    kernel("unsigned* x, unsigned* y", body)((2,), (128,), (cupy.asarray(x, np.uint32), y))
    for (text, expected), row in zip(INTEGER.items(), y.get(), strict=True):
        assert row.tolist() == [expected(*values) & MASK for values in x.tolist()], text


def elementwise(kernel, cupy, expression, result_dtype, *inputs):
    names = {"f4": "float", "f8": "double", "i4": "int", "u4": "unsigned", "u2": "unsigned short"}
    y = cupy.empty(len(inputs[0]), result_dtype)
    parameters = [
        f"{names[x.dtype.str[1:]]}* {n}" for x, n in zip((y, *inputs), "yabc", strict=False)
    ]
    prelude = (
        "#include <cuda_fp16.h>\n#include <cuda_bf16.h>"
        if "half" in expression or "bfloat" in expression
        else ""
    )
    launch = kernel(", ".join(parameters), f"y[t] = {expression};", prelude)
    launch((1,), (len(y),), (y, *map(cupy.asarray, inputs)))
    return y.get()


def test_fma_rounds_once(kernel, cupy):
    # The exact result lies just beside a float32 tie, and on it once rounded to float64.
    a, b, c = (np.float32([value]) for value in (1 + 2**-23, (1 - 2**-23) * 2**-24, 1 + 2**-23))
    assert np.float32(a.astype(float) * b + c) != c
    assert elementwise(kernel, cupy, "fmaf(a[t], b[t], c[t])", "f4", a, b, c) == c
    x, y = np.random.default_rng(0).standard_normal((2, 64))
    errors = elementwise(kernel, cupy, "fma(a[t], b[t], -c[t])", "f8", x, y, x * y)
    exact = [Fraction(p) * Fraction(q) - Fraction(p * q) for p, q in zip(x, y, strict=True)]
    assert list(map(Fraction, errors)) == exact


def test_float32_subnormals_flush(kernel, cupy):
    a, b = np.float32([1e-40, 1e-20, -1e-20, 3]), np.float32([1e30, 1e-20, 1e-20, 0.1])
    product = elementwise(kernel, cupy, "a[t] * b[t]", "f4", a, b)
    assert product.tobytes() == np.float32([0, 0, -0.0, a[3] * b[3]]).tobytes()


def test_conversions(kernel, cupy):
    x = np.float32([0.5, 1.5, -2.7, 3e9, -3e9, np.nan])
    as_int = elementwise(kernel, cupy, "__float2int_rn(a[t])", "i4", x)
    assert as_int.tolist() == [0, 2, -3, 2**31 - 1, -(2**31), 0]
    down = elementwise(kernel, cupy, "__uint2float_rz(a[t])", "f4", np.uint32([MASK, 2**24 + 3]))
    assert down.tolist() == [2**32 - 256, 2**24 + 2]
    x = np.random.default_rng(0).standard_normal(256, np.float32)
    fraction, exponent = np.frexp(x)
    for name, bits in ("half", 11), ("bfloat16", 8):
        rounded = elementwise(kernel, cupy, f"__{name}2float(__float2{name}(a[t]))", "f4", x)
        np.testing.assert_array_equal(
            rounded, np.ldexp(np.rint(fraction * 2**bits), exponent - bits)
        )


T = np.arange(64)
LANE = T % 32
COOPERATIVE = {
    "__shfl_xor_sync(~0u, t, 5)": T ^ 5,
    "__shfl_sync(~0u, t, 11, 8)": T // 8 * 8 + 3,
    "__shfl_up_sync(~0u, t, 3, 16)": np.where(T % 16 >= 3, T - 3, T),
    "__shfl_down_sync(~0u, t, 3)": np.where(LANE < 29, T + 3, T),
    "__ballot_sync(~0u, t % 4 == t / 32)": 0x11111111 << T // 32,
    "__any_sync(~0u, t == 40) + 2 * __all_sync(~0u, t != 40)": 2 - T // 32,
    "__match_any_sync(~0u, t / 4)": 15 << LANE // 4 * 4,
    "__reduce_add_sync(~0u, t)": T.reshape(2, 32).sum(axis=1).repeat(32),
    "__syncthreads_count(t % 3 == 0)": 22 + 0 * T,
    "t % 2 ? __shfl_xor_sync(0xaaaaaaaa, t, 2) : 7": np.where(T % 2, T ^ 2, 7),
}


def test_cooperative_instructions(kernel, cupy):
    body = "".join(f"y[{64 * i} + t] = {text};\n" for i, text in enumerate(COOPERATIVE))
    y = cupy.empty((len(COOPERATIVE), 64), np.uint32)
    kernel("unsigned* y", body)((1,), (64,), (y,))
    for (text, expected), row in zip(COOPERATIVE.items(), y.get(), strict=True):
        assert row.tolist() == expected.tolist(), text


def test_divergent_loops_and_barriers_in_many_blocks(kernel, cupy):
    body = """
        __shared__ int s[50];
        int steps = 0;
        for (int round = 0; round <= blockIdx.x % 3; ++round) {
            for (int n = t + 1; n != 1; ++steps) {
                if (n % 2) n = 3 * n + 1; else n /= 2;
                if (steps == 70) break;
            }
            s[threadIdx.x] = steps;
            __syncthreads();
            steps = s[49 - threadIdx.x] / 2;
            __syncthreads();
        }
        y[t] = steps;"""

    def collatz(n, steps):
        while n != 1 and steps != 70:
            n, steps = 3 * n + 1 if n % 2 else n // 2, steps + 1
        return steps

    expected = []
    for block in range(7):
        steps = [0] * 50
        for _ in range(block % 3 + 1):
            steps = [collatz(50 * block + i + 1, s) // 2 for i, s in enumerate(steps)][::-1]
        expected += steps
    y = cupy.empty(350, np.int32)
    kernel("int* y", body)((7,), (50,), (y,))
    assert y.tolist() == expected


def test_atomics_hand_out_each_ticket_once(kernel, cupy):
    body = """
        __shared__ int count[3];
        if (threadIdx.x < 3) count[threadIdx.x] = 0;
        __syncthreads();
        tickets[t] = atomicAdd(count + t % 3, 1);
        atomicAdd(total, 1ull * t << 32);"""
    tickets, total = cupy.empty(192, np.int32), cupy.zeros(1, np.uint64)
    kernel("int* tickets, unsigned long long* total", body)((2,), (96,), (tickets, total))
    assert (np.sort(tickets.get().reshape(2, 32, 3), axis=1) == np.arange(32)[:, None]).all()
    assert total.item() == sum(range(192)) << 32


def test_templates_structures_constants_and_grids(cupy):
    source = """
        struct Job { int step; float weights[3]; const float* x; };
        __constant__ int primes[4] = {2, 3, 5, 7};
        template <class T> __global__ void k(Job job, const float* other, T* y) {
            int i = ((blockIdx.y * gridDim.x + blockIdx.x) * 2 + threadIdx.z) * 4 + threadIdx.x;
            y[i] = (i % 2 ? job.x : other)[i] * job.weights[i % 3] + job.step * primes[i % 4];
        }"""
    i = np.arange(48)
    x, other, y = cupy.asarray(i, np.float32), cupy.ones(48, np.float32), cupy.empty(48)
    job = np.array((10, (1, 2, 3), x.data.ptr), [("", "i4"), ("", "f4", 3), ("", "u8")])
    module = cupy.RawModule(code=source, name_expressions=["k<double>"])
    module.get_function("k<double>")((2, 3), (4, 1, 2), (job, other, y))
    expected = np.where(i % 2, i, 1) * (i % 3 + 1) + 10 * np.array([2, 3, 5, 7])[i % 4]
    assert y.tolist() == expected.tolist()
