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

DEVICE u32 quad_start(int quad) { return 4 * threadIdx.x + (quad << LOG_QUAD_STRIDE); }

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

DEVICE void transform_outer(Held& x, u32 stages) {
    butterflies(x, (stages & 3) | stages >> LOG_QUAD_STRIDE << 2);
}

// Transforms the five bits from LOW up, in place, and ends with a barrier.
template <int LOW>
DEVICE void transform_layout(Real* tile, u32 stages) {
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
    butterflies(x, stages);
#pragma unroll
    for (int k = 0; k < HELD; ++k) place(k) = x[k];
    __syncthreads();
}

// Begins and ends with a barrier.
DEVICE void transform_inner(Real* tile, u32 stages) {
    __syncthreads();
    transform_layout<2>(tile, stages >> 2 & 31);
    transform_layout<7>(tile, stages % (1 << LOG_QUAD_STRIDE) >> 7);
}

DEVICE Quad<Real>& own_quad(Real* tile, int quad) {
    return *reinterpret_cast<Quad<Real>*>(tile + swizzle(quad_start(0)) + (quad << LOG_QUAD_STRIDE));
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

// The part of a matrix that a tile covers: rows of 2^log_chunk elements from `corner` on, of which
// the first `n_rows` rows and the columns in [begin, begin + count) exist.
template <class T>
struct Window {
    T* corner;
    i64 pitch;
    int log_chunk;
    u32 n_rows, begin, count;

    // For a matrix whose column 0 is `first_column` columns before the window.
    DEVICE Window(T* matrix, i64 pitch, i64 height, i64 width, i64 first_row, i64 first_column,
                  int log_chunk)
        : corner(matrix + first_row * pitch + first_column),
          pitch(pitch),
          log_chunk(log_chunk),
          n_rows(u32(min(height - first_row, i64(TILE >> log_chunk)))),
          begin(u32(max(-first_column, i64(0)))),
          count(u32(min(width - first_column, i64(1) << log_chunk)) - begin) {}

    DEVICE u32 column(u32 element) const { return element & ((1 << log_chunk) - 1); }
    DEVICE T* at(u32 element) const {
        return corner + (element >> log_chunk) * pitch + column(element);
    }
    DEVICE bool has(u32 element) const {
        return element >> log_chunk < n_rows && column(element) - begin < count;
    }
};

// `is_aligned` promises that each quad is aligned, in one row, and wholly inside or outside.
DEVICE void load(Held& x, const Window<const Input>& window, bool is_aligned) {
    Quad<Input> quads[QUADS] = {};
    if (is_aligned) {
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            if (!window.has(quad_start(q))) continue;
            quads[q] = *reinterpret_cast<const Quad<Input>*>(window.at(quad_start(q)));
        }
    } else {
#pragma unroll
        for (int k = 0; k < HELD; ++k) {
            const u32 element = quad_start(k / 4) + k % 4;
            if (window.has(element)) quads[k / 4].at[k % 4] = *window.at(element);
        }
    }
#pragma unroll
    for (int k = 0; k < HELD; ++k) x[k] = widen(quads[k / 4].at[k % 4]);
}

DEVICE void store(const Held& x, Real scale, const Window<Real>& window, bool is_aligned) {
    if (is_aligned) {
#pragma unroll
        for (int q = 0; q < QUADS; ++q) {
            if (!window.has(quad_start(q))) continue;
            Quad<Real> quad;
#pragma unroll
            for (int i = 0; i < 4; ++i) quad.at[i] = scale * x[4 * q + i];
            *reinterpret_cast<Quad<Real>*>(window.at(quad_start(q))) = quad;
        }
    } else {
#pragma unroll
        for (int k = 0; k < HELD; ++k) {
            const u32 element = quad_start(k / 4) + k % 4;
            if (window.has(element)) *window.at(element) = scale * x[k];
        }
    }
}

// Applies the random signs of a chunk of at least four features, in the outer layout.
// The 1024 elements of a warp need 32 words: each lane draws one, and shuffles share them out.
DEVICE void flip_signs(Held& x, u64 seed, i64 chunk, int log_chunk) {
    const u32 lane = threadIdx.x % WARP, in_chunk = (1 << log_chunk) - 1;
    const u64 first = u64(chunk) << log_chunk;
    const u32 drawn = 4 * (threadIdx.x - lane) + (lane / 4 << LOG_QUAD_STRIDE) + lane % 4 * 32;
    const u32 word = sign_word(seed, FLIPS, first + (drawn & in_chunk));
    const u32 bit = (u32(first) + (quad_start(0) & in_chunk)) % 32;
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        const u32 signs = __shfl_sync(ALL_LANES, word, 4 * q + lane / 8) >> bit;
#pragma unroll
        for (int i = 0; i < 4; ++i) x[4 * q + i] = flip(x[4 * q + i], signs << (31 - i));
    }
}

// Samples of a Hadamard transform. H[t, j] = H[t / TILE, j / TILE] * H[t % TILE, j % TILE], so
// a chunk adds its own entry t % TILE to sample t, with the parity of (t / TILE) & chunk as sign.
struct Samples {
    const u16* __restrict__ places;        // The swizzled t % TILE, below the weight's sign.
    const u32* __restrict__ highs;         // t / TILE; null if a row is one chunk.
    const float* __restrict__ magnitudes;  // Null if all are one.
};

// A team of threads for each row of a tile, for the steps that visit samples.
struct Team {
    int size, first_row, n_teams, member;

    DEVICE explicit Team(int log_chunk) {
        const int log_size = max(log_chunk - 5, 5);
        size = 1 << log_size;
        first_row = threadIdx.x >> log_size;
        n_teams = THREADS >> log_size;
        member = threadIdx.x & (size - 1);
    }
};
