// The Walsh-Hadamard transform of a tile of 64 KiB, or of 128 KiB with -DWIDE=1, by one block.
//
// A thread does up to six stages in registers, and three layouts cover the bits of an element's
// index. In the outer layout a thread has eight quads of each 64 KiB, for vector access to global
// memory: bits 0, 1 and those at the top. The two inner layouts take bits 2 to 6, and the rest.
// Values change hands through shared memory, swizzled so that no layout has bank conflicts.
// A tile may hold several short rows: bit b of `stages` says whether bit b is transformed.
// A wide tile has no registers for such choices: it does every stage, or all but the top three.
#include "random.cuh"

#ifndef WIDE
#define WIDE 0
#endif

constexpr int LOG_QUAD_STRIDE = sizeof(Real) == 4 ? 11 : 10;
constexpr int THREADS = 1 << (LOG_QUAD_STRIDE - 2);
constexpr int HALVES = 1 + WIDE, QUADS = 8 * HALVES, HELD = 4 * QUADS;
constexpr int LOG_TILE = LOG_QUAD_STRIDE + 3 + WIDE, TILE = 1 << LOG_TILE;

using Held = Real[HELD];

// Linear over XOR, so the places of two parts of an index combine with ^.
DEVICE constexpr u32 swizzle(u32 element) { return element ^ (element >> 7 & 7) << 2; }

// Bit b of `stages` pairs register k with register k ^ (1 << b).
template <int N>
DEVICE void butterflies(Real (&x)[N], u32 stages = N - 1) {
#pragma unroll
    for (int bit = 1; bit < N; bit *= 2) {
        if (!(stages & bit)) continue;
#pragma unroll
        for (int k = 0; k < N; ++k) {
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
        butterflies(x);
    } else {
        butterflies(x, WIDE ? 7 : (stages & 3) | stages >> LOG_QUAD_STRIDE << 2);
    }
}

// Transforms bits LOW to HIGH - 1, in place, and ends with a barrier.
template <int LOW, int HIGH>
DEVICE void transform_layout(Real* tile, u32 stages) {
    constexpr u32 ALL = (1 << (HIGH - LOW)) - 1;
    stages = WIDE ? ALL : stages >> LOW & ALL;
    if (!stages) return;
    const u32 thread = fresh_thread_index(), low = thread % (1 << LOW);
    const u32 origin = swizzle(low | (thread - low) * 32) * sizeof(Real);
#pragma unroll 1
    for (Real* half = tile; half < tile + TILE; half += TILE / HALVES) {
        // Only the swizzled bits need an XOR, which leaves eight addresses and constant offsets.
        const auto place = [&](int k) -> Real& {
            const u32 step = swizzle(k << LOW), mixed = step & 0x1C;
            char* start = reinterpret_cast<char*>(half) + (origin ^ u32(mixed * sizeof(Real)));
            return reinterpret_cast<Real*>(start)[step - mixed];
        };
        Real x[32];
#pragma unroll
        for (int k = 0; k < 32; ++k) x[k] = place(k);
        if (stages == ALL) {
            butterflies(x, ALL);
        } else {
            butterflies(x, stages);
        }
#pragma unroll
        for (int k = 0; k < 32; ++k) place(k) = x[k];
    }
    __syncthreads();
}

// Must follow a barrier, and ends with one.
DEVICE void transform_inner(Real* tile, u32 stages) {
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
        : corner(matrix.data + first_row * matrix.pitch + first_column),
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

// A tile on its way from memory. Nothing waits for it until a value is used, so a block that has
// an SM to itself fetches its next tile before it works on this one.
template <class T>
struct Fetched {
    static constexpr bool IS_HALF = sizeof(T) == 2;
    Packed<T, 4> quads[QUADS] = {};
    u32 odd_halves[QUADS][2] = {};  // Of unaligned rows. To pack them at once would be to wait.

    DEVICE void set(int q, int i, const T* source) {
        if constexpr (IS_HALF) {
            (i % 2 ? odd_halves[q][i / 2] : quads[q].pairs.at[i / 2]) = source->bits;
        } else {
            quads[q].values.at[i] = *source;
        }
    }

    // Comes before `quads` is read.
    DEVICE void finish(bool is_aligned) {
        if constexpr (IS_HALF) {
            if (is_aligned) return;
#pragma unroll
            for (int k = 0; k < 2 * QUADS; ++k) {
                quads[k / 2].pairs.at[k % 2] |= odd_halves[k / 2][k % 2] << 16;
            }
        }
    }
};

// `is_aligned` promises that each quad is aligned, and wholly inside or outside.
DEVICE Fetched<Input> fetch(const Window<const Input>& window, bool is_aligned) {
    Fetched<Input> tile;
    if (is_aligned) {
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            const auto* source = reinterpret_cast<const Packed<Input, 4>*>(window.at(q));
            if (window.has(q, 0)) tile.quads[q] = *source;
        }
    } else {
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            const Input* source = window.at(q);
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                if (window.has(q, i)) tile.set(q, i, source + i);
            }
        }
    }
    return tile;
}

// Writes quad q of the outer layout.
template <class T>
DEVICE void store(Quad<Real> x, int q, Real scale, const Window<T>& window, bool is_aligned) {
    if (!window.has(q, 0)) return;
#pragma unroll
    for (int i = 0; i < 4; ++i) x.at[i] *= scale;
    store_quad(window.at(q), 0, window.count - window.column(q), is_aligned, narrow_quad<T>(x));
}
