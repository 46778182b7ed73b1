// The Walsh-Hadamard transform of a tile of 64 KiB, by one block.
//
// A thread holds 32 values, so it does five stages in registers, and three layouts cover the bits
// of an element's index. In the outer layout a thread has eight quads, for vector access to global
// memory: bits 0, 1 and the top three. The two inner layouts take bits 2 to 6, and 7 to 11. Values
// change hands through shared memory, swizzled so that no layout has bank conflicts.
// A tile may hold several short rows: bit b of `stages` says whether bit b is transformed.
#include "random.cuh"

constexpr int LOG_TILE = sizeof(Real) == 4 ? 14 : 13;
constexpr int TILE = 1 << LOG_TILE;
constexpr int HELD = 32, QUADS = HELD / 4;
constexpr int THREADS = TILE / HELD;
constexpr int LOG_QUAD_STRIDE = LOG_TILE - 3;
static_assert(LOG_QUAD_STRIDE >= 10 && LOG_QUAD_STRIDE <= 12, "the layouts must cover every bit");

using Held = Real[HELD];

// Linear over XOR, so the places of two parts of an index combine with ^.
DEVICE constexpr u32 swizzle(u32 element) { return element ^ (element >> 7 & 7) << 2; }

// Bit b of `stages` pairs register k with register k ^ (1 << b).
DEVICE void butterflies(Held& x, u32 stages) {
#pragma unroll
    for (int bit = 1; bit < HELD; bit *= 2) {
        if (!(stages & bit)) continue;
#pragma unroll
        for (int k = 0; k < HELD; ++k) {
            if (k & bit) continue;
            const Real a = x[k], b = x[k | bit];
            x[k] = a + b;
            x[k | bit] = a - b;
        }
    }
}

// A stage that may be skipped costs register moves, so doing them all has its own copy of the code.
DEVICE void transform_outer(Held& x, u32 stages) {
    if (stages == TILE - 1) {
        butterflies(x, HELD - 1);
    } else {
        butterflies(x, (stages & 3) | stages >> LOG_QUAD_STRIDE << 2);
    }
}

// Transforms bits LOW to HIGH - 1, in place, and ends with a barrier.
template <int LOW, int HIGH>
DEVICE void transform_layout(Real* tile, u32 stages) {
    constexpr u32 ALL = (1 << (HIGH - LOW)) - 1;
    stages = stages >> LOW & ALL;
    if (!stages) return;
    const u32 low = threadIdx.x % (1 << LOW);
    const u32 origin = swizzle(low | (threadIdx.x - low) * HELD) * sizeof(Real);
    // Only the swizzled bits need an XOR, which leaves eight addresses and constant offsets.
    const auto place = [&](int k) -> Real& {
        const u32 step = swizzle(k << LOW), mixed = step & 0x1C;
        char* start = reinterpret_cast<char*>(tile) + (origin ^ u32(mixed * sizeof(Real)));
        return reinterpret_cast<Real*>(start)[step - mixed];
    };
    Held x;
#pragma unroll
    for (int k = 0; k < HELD; ++k) x[k] = place(k);
    if (stages == ALL) {
        butterflies(x, ALL);
    } else {
        butterflies(x, stages);
    }
#pragma unroll
    for (int k = 0; k < HELD; ++k) place(k) = x[k];
    __syncthreads();
}

// Begins and ends with a barrier.
DEVICE void transform_inner(Real* tile, u32 stages) {
    __syncthreads();
    transform_layout<2, 7>(tile, stages);
    transform_layout<7, LOG_QUAD_STRIDE>(tile, stages);
}

DEVICE Quad<Real>& own_quad(Real* tile, int quad) {
    Real* first = tile + swizzle(4 * threadIdx.x);
    return *reinterpret_cast<Quad<Real>*>(first + (quad << LOG_QUAD_STRIDE));
}

DEVICE void write_tile(const Held& x, Real* tile) {
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        own_quad(tile, q) = {{x[4 * q], x[4 * q + 1], x[4 * q + 2], x[4 * q + 3]}};
    }
}

DEVICE void read_tile(Held& x, Real* tile) {
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        const Quad<Real> quad = own_quad(tile, q);
#pragma unroll
        for (int i = 0; i < 4; ++i) x[4 * q + i] = quad.at[i];
    }
}

// The part of a matrix that a tile covers: rows of 2^log_chunk elements, at least four, of which
// the first `n_rows` rows and the columns in [begin, begin + count) exist.
template <class T>
struct Window {
    T* corner;
    i64 pitch;
    int log_chunk;
    u32 n_rows, begin, count, first_element = 4 * fresh_thread_index();

    // `first_column` is negative where the matrix starts inside the window.
    DEVICE Window(const Matrix<T>& matrix, i64 first_row, i64 first_column, int log_chunk)
        : corner(matrix.row(first_row) + first_column),
          pitch(matrix.pitch),
          log_chunk(log_chunk),
          n_rows(matrix.rows_from(first_row, TILE >> log_chunk)),
          begin(u32(max(-first_column, i64(0)))),
          count(u32(min(matrix.width - first_column, i64(1) << log_chunk)) - begin) {}

    DEVICE u32 element(int quad) const { return first_element + (quad << LOG_QUAD_STRIDE); }
    DEVICE u32 row(int quad) const { return element(quad) >> log_chunk; }
    DEVICE u32 column(int quad) const { return element(quad) & ((1 << log_chunk) - 1); }
    DEVICE T* at(int quad) const { return corner + row(quad) * pitch + column(quad); }
    DEVICE bool has(int quad, int i) const {
        return row(quad) < n_rows && column(quad) + i - begin < count;
    }
};

// `is_aligned` promises that each quad is aligned, and wholly inside or outside.
DEVICE void load(Held& x, const Window<const Input>& window, bool is_aligned) {
    Quad<Input> quads[QUADS] = {};
    if (is_aligned) {
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            if (window.has(q, 0)) quads[q] = *reinterpret_cast<const Quad<Input>*>(window.at(q));
        }
    } else {
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            const Input* source = window.at(q);
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                if (window.has(q, i)) quads[q].at[i] = source[i];
            }
        }
    }
#pragma unroll
    for (int k = 0; k < HELD; ++k) x[k] = widen(quads[k / 4].at[k % 4]);
}

DEVICE void store(const Held& x, Real scale, const Window<Real>& window, bool is_aligned) {
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        if (!window.has(q, 0)) continue;
        Quad<Real> quad;
#pragma unroll
        for (int i = 0; i < 4; ++i) quad.at[i] = scale * x[4 * q + i];
        store_quad(window.at(q), 0, window.count - window.column(q), is_aligned, quad);
    }
}

// Applies the random signs of a chunk, in the outer layout.
// The 1024 elements of a warp need 32 words: each lane draws one, and shuffles share them out.
DEVICE void flip_signs(Held& x, u64 seed, i64 chunk, int log_chunk) {
    const u32 lane = threadIdx.x % WARP, in_chunk = (1 << log_chunk) - 1;
    const u64 first = u64(chunk) << log_chunk;
    const u32 drawn = 4 * (threadIdx.x - lane) + (lane / 4 << LOG_QUAD_STRIDE) + lane % 4 * 32;
    const u32 word = sign_word(seed, FLIPS, first + (drawn & in_chunk));
    const u32 bit = (u32(first) + (4 * threadIdx.x & in_chunk)) % 32;
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        const u32 signs = __shfl_sync(ALL_LANES, word, 4 * q + lane / 8) >> bit;
#pragma unroll
        for (int i = 0; i < 4; ++i) x[4 * q + i] = flip(x[4 * q + i], signs << (31 - i));
    }
}

// A sample t of a Hadamard transform, in one word. From the top: 16 bits of t / TILE, the swizzled
// byte offset of t % TILE, and in bit 0 the sign of the weight.
// H[t, j] = H[t / TILE, j / TILE] * H[t % TILE, j % TILE], so a chunk adds its own entry t % TILE
// to the sample, with the parity of (t / TILE) & chunk as a further sign.
DEVICE Real& place_of(Real* tile, u32 sample, u32 row, int log_chunk) {
    const u32 offset = (sample & 0xFFFC) ^ swizzle(row << log_chunk) * u32(sizeof(Real));
    return *reinterpret_cast<Real*>(reinterpret_cast<char*>(tile) + offset);
}

DEVICE Real with_sign_of(Real x, u32 sample, u32 chunk) {
    return flip(x, __popc(sample & (chunk << 16 | 1)) << 31);
}
