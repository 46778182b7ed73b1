// Types and memory access for every kernel. No toolkit header is needed.
//
// A kernel file is compiled once for each variant, with -DINPUT=Half, Bfloat16, float or double.
// A struct that a kernel takes lists its data before its functions, for the host to read.

using u16 = unsigned short;
using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;

#define DEVICE __device__ __forceinline__

constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xFFFFFFFFu;
constexpr u32 SIGN_BIT = 0x80000000u;

// How many blocks with 64 KiB of shared memory an SM should hold, which sets their register budget.
#if __CUDA_ARCH__ == 800 || __CUDA_ARCH__ == 870 || (__CUDA_ARCH__ >= 900 && __CUDA_ARCH__ < 1200)
constexpr int LARGE_BLOCKS = 2;
#else
constexpr int LARGE_BLOCKS = 1;
#endif

struct Half {
    u16 bits;
};

struct Bfloat16 {
    u16 bits;
};

DEVICE float widen(Half x) {
    float wide;
    asm("cvt.f32.f16 %0, %1;" : "=f"(wide) : "h"(x.bits));
    return wide;
}
DEVICE float widen(Bfloat16 x) {
    float wide;
    asm("mov.b32 %0, {%1, %2};" : "=f"(wide) : "h"(u16(0)), "h"(x.bits));
    return wide;
}
DEVICE float widen(float x) { return x; }
DEVICE double widen(double x) { return x; }

// Rounds to the nearest T, and ties to even.
template <class T, class Wide>
DEVICE T narrow(Wide x) {
    return x;
}
template <>
DEVICE Half narrow<Half>(float x) {
    Half rounded;
    asm("cvt.rn.f16.f32 %0, %1;" : "=h"(rounded.bits) : "f"(x));
    return rounded;
}
template <>
DEVICE Bfloat16 narrow<Bfloat16>(float x) {
    Bfloat16 rounded;
#if __CUDA_ARCH__ >= 800
    asm("cvt.rn.bf16.f32 %0, %1;" : "=h"(rounded.bits) : "f"(x));
#else
    const u32 bits = __float_as_uint(x);
    rounded.bits = x != x ? 0x7FFF : (bits + 0x7FFF + (bits >> 16 & 1)) >> 16;
#endif
    return rounded;
}

#ifdef INPUT
using Input = INPUT;
using Real = decltype(widen(Input()));
#endif

// Negates x where the top bit of `bits` is set.
DEVICE float flip(float x, u32 bits) {
    return __uint_as_float(__float_as_uint(x) ^ (bits & SIGN_BIT));
}
DEVICE double flip(double x, u32 bits) {
    return __longlong_as_double(__double_as_longlong(x) ^ (u64(bits & SIGN_BIT) << 32));
}

// Neighbouring values that move in one instruction (two, for four doubles).
template <class T, int N>
struct alignas(sizeof(T) * N < 16 ? sizeof(T) * N : 16) Vector {
    T at[N];
};

template <class T>
using Quad = Vector<T, 4>;

template <class T, class Wide>
DEVICE Quad<T> narrow_quad(const Quad<Wide>& x) {
    return {{narrow<T>(x.at[0]), narrow<T>(x.at[1]), narrow<T>(x.at[2]), narrow<T>(x.at[3])}};
}

// A Vector as it was loaded. Halves stay two to a register, and nothing waits for the load before
// a value is asked for, so this is the form in which to hold data that was fetched ahead.
template <class T, int N, bool IS_HALF = sizeof(T) == 2 && N % 2 == 0>
struct Packed {
    Vector<T, N> values;

    DEVICE auto operator[](int i) const { return widen(values.at[i]); }
};
template <class T, int N>
struct Packed<T, N, true> {
    Vector<u32, N / 2> pairs;

    DEVICE float operator[](int i) const {
        u16 low, high;
        asm("mov.b32 {%0, %1}, %2;" : "=h"(low), "=h"(high) : "r"(pairs.at[i / 2]));
        return widen(T{i % 2 ? high : low});
    }
};

// Contiguous rows that lie `pitch` elements apart; a pitch may be zero or negative.
template <class T>
struct Matrix {
    T* data;
    i64 pitch, n_rows, width;
    bool is_aligned;  // Every row is made of whole, aligned quads.

    DEVICE T* row(i64 index) const { return data + index * pitch; }
    DEVICE int rows_from(i64 first, int most) const { return int(min(n_rows - first, i64(most))); }
};

// Takes the first value out of a quad and puts `last` in, for loops that are not unrolled.
template <class T>
DEVICE T shift(Quad<T>& quad, T last = T()) {
    const T first = quad.at[0];
    quad = {{quad.at[1], quad.at[2], quad.at[3], last}};
    return first;
}

DEVICE bool is_below(i64 index, i64 limit) { return u64(index) < u64(limit); }

// row[column : column + 4], with zeros outside [0, width). `is_aligned` promises that the quad
// is aligned, and lies wholly inside or wholly outside.
template <class T>
DEVICE Quad<T> load_quad(const T* row, i64 column, i64 width, bool is_aligned) {
    Quad<T> quad = {};
    if (is_aligned) {
        if (is_below(column, width)) quad = *reinterpret_cast<const Quad<T>*>(row + column);
    } else {
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (is_below(column + i, width)) quad.at[i] = row[column + i];
        }
    }
    return quad;
}

template <class T>
DEVICE void store_quad(T* row, i64 column, i64 width, bool is_aligned, const Quad<T>& quad) {
    if (is_aligned) {
        if (column < width) *reinterpret_cast<Quad<T>*>(row + column) = quad;
    } else {
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (column + i < width) row[column + i] = quad.at[i];
        }
    }
}

template <class T>
DEVICE T* shared_memory() {
    extern __shared__ __align__(16) unsigned char dynamic_shared[];
    return reinterpret_cast<T*>(dynamic_shared);
}

// threadIdx.x, read anew: what follows from it is then recomputed, not kept in scarce registers.
DEVICE u32 fresh_thread_index() {
    u32 index;
    asm volatile("mov.u32 %0, %%tid.x;" : "=r"(index));
    return index;
}

DEVICE i64 thread_in_grid() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }

// Sums over each aligned group of `lanes` lanes, a power of two. The whole warp calls this.
template <class T, int N>
DEVICE void sum_over_lanes(T (&values)[N], int lanes) {
#pragma unroll 1
    for (int step = lanes / 2; step > 0; step /= 2) {
#pragma unroll
        for (int k = 0; k < N; ++k) values[k] += __shfl_xor_sync(ALL_LANES, values[k], step);
    }
}
