// Signs, Hadamard transform and bucket sums in one pass: X is read once, and the transform never
// leaves shared memory.
//
// A task is a band of rows, as many as fill a tile, and a run of their chunks. There is one block
// for each SM, which takes every gridDim.x-th task and always has its next tile on the way.
// A thread owns the same quads of buckets throughout a task, and shares them with its neighbours if
// buckets are few and large.
//
// Variants: WIDE=0|1
#include "hadamard_signs.cuh"

// Both tables have shape (bucket_size, n_quads), so that a warp reads them coalesced.
struct Buckets {
    const Quad<u32>* samples;
    const Quad<float>* magnitudes;  // Null if all are one.
    int n_quads, bucket_size;

    // This lane's share of the sums of one quad of buckets.
    template <bool IS_WEIGHTED>
    DEVICE Quad<Real> sum(Real* tile, int row, int log_chunk, u32 chunk, int quad,
                          int lanes) const {
        constexpr int AHEAD = IS_WEIGHTED ? 2 : 4;  // Four loads are in flight at once.
        Quad<Real> sums = {};
        const auto add = [&](int i) {
            const int cell = i * n_quads + quad;
            const Quad<u32> four = samples[cell];
            const Quad<float> weights = IS_WEIGHTED ? magnitudes[cell] : Quad<float>{{1, 1, 1, 1}};
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                const Real weight = with_sign_of(weights.at[k], four.at[k], chunk);
                sums.at[k] = fma(weight, place_of(tile, four.at[k], row, log_chunk), sums.at[k]);
            }
        };
        int i = threadIdx.x & (lanes - 1);
#pragma unroll 1
        for (; i + (AHEAD - 1) * lanes < bucket_size; i += AHEAD * lanes) {
#pragma unroll
            for (int ahead = 0; ahead < AHEAD; ++ahead) add(i + ahead * lanes);
        }
#pragma unroll 1
        for (; i < bucket_size; i += lanes) add(i);
        return sums;
    }
};

// The chunks from `first_chunk` to `end_chunk` are cut into parts. A task is a part of a band.
// A row of a tile has 2^log_team threads, of which 2^log_lanes share a quad of buckets.
struct Shares {
    u32 n_bands, n_tasks, first_chunk, end_chunk, chunks_per_part;
    int log_chunk, log_team, log_lanes;
    bool by_columns;  // The matrix that the kernel gets is the transpose of X.

    // Bands run fastest, so that blocks which share the cache lines of a tall matrix run together.
    DEVICE i64 first_row(u32 task) const { return i64(task % n_bands) << (LOG_TILE - log_chunk); }
    DEVICE u32 part(u32 task) const { return task / n_bands; }
    DEVICE u32 start(u32 task) const { return first_chunk + part(task) * chunks_per_part; }

    // Where a row of the band lies in the tile; see `fetch_columns`.
    DEVICE u32 row_in_tile(u32 row) const {
        return by_columns ? row % 8 << (LOG_TILE - 3 - log_chunk) | row / 8 : row;
    }
};

// A thread reads eight neighbouring columns, one sector of floats, at each of its features. They
// become the top three bits of the tile's index, so the transposition only renames registers.
DEVICE Fetched<Input> fetch_columns(const Matrix<const Input>& A, i64 first_column,
                                    i64 first_feature, int log_chunk) {
    Fetched<Input> tile;
#pragma unroll
    for (int half = 0; half < HALVES; ++half) {
        const u32 element = 4 * fresh_thread_index() + (half << LOG_QUAD_STRIDE);
        const i64 column = first_column + 8 * (element >> log_chunk);
        const i64 feature = first_feature + (element & ((1 << log_chunk) - 1));
#pragma unroll
        for (int k = 0; k < 8; ++k) {
            const Input* source = A.row(feature + k / 2) + column + k % 2 * 4;
            if (is_below(feature + k / 2, A.n_rows) && column + k % 2 * 4 < A.width) {
                tile.quads[8 * half + k] = *reinterpret_cast<const Packed<Input, 4>*>(source);
            }
        }
    }
    return tile;
}

DEVICE void unpack(Held& x, const Fetched<Input>& tile, const Signs& signs, bool by_columns) {
    if (by_columns) {
#pragma unroll
        for (int k = 0; k < HELD; ++k) {
            const int column = k / 4 / HALVES, feature = k % (4 * HALVES);
            x[k] = signs.apply(tile.quads[2 * feature + column / 4][column % 4], k);
        }
    } else {
#pragma unroll
        for (int k = 0; k < HELD; ++k) x[k] = signs.apply(tile.quads[k / 4][k % 4], k);
    }
}

// Adds a transformed chunk to `out`, or sets it. Every thread makes the same turns, because lanes
// join their sums by shuffles.
DEVICE void sum_buckets(Real* tile, const Shares& shares, const Buckets& buckets, u32 chunk,
                        bool is_first, Real scale, const Matrix<Real>& out) {
    const int log_team = shares.log_team, log_lanes = shares.log_lanes, lanes = 1 << log_lanes;
    const int thread = fresh_thread_index(), member = thread & ((1 << log_team) - 1);
    const int n_rows = int(out.n_rows), n_buckets = int(out.width), log_chunk = shares.log_chunk;
#pragma unroll 1
    for (int top = 0; top < n_rows; top += THREADS >> log_team) {
        const int row = top + (thread >> log_team), held = shares.row_in_tile(row);
        Real* y = out.row(row);
#pragma unroll 1
        for (int left = 0; left < buckets.n_quads; left += 1 << (log_team - log_lanes)) {
            const int quad = left + (member >> log_lanes);
            const bool exists = row < n_rows && quad < buckets.n_quads;
            const bool is_writer = exists && !(member & (lanes - 1));
            Quad<Real> totals = {}, sums = {};
            if (is_writer && !is_first) totals = load_quad(y, 4 * quad, n_buckets, out.is_aligned);
            if (exists) {
                sums = buckets.magnitudes
                           ? buckets.sum<true>(tile, held, log_chunk, chunk, quad, lanes)
                           : buckets.sum<false>(tile, held, log_chunk, chunk, quad, lanes);
            }
            sum_over_lanes(sums.at, lanes);
#pragma unroll
            for (int k = 0; k < 4; ++k) totals.at[k] += scale * sums.at[k];
            if (is_writer) store_quad(y, 4 * quad, n_buckets, out.is_aligned, totals);
        }
    }
}

// `parts` holds the rows of one part after those of another.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
hadamard_apply(Flips flips, Matrix<const Input> X, i64 offset, Shares shares, Buckets buckets,
               Real scale, Matrix<Real> parts) {
    Real* tile = shared_memory<Real>();
    const int log_chunk = shares.log_chunk;
    const u32 stages = (1 << log_chunk) - 1;
    const i64 n_rows = shares.by_columns ? X.width : X.n_rows;
    const auto fetch_tile = [&](u32 task, u32 chunk) {
        if (task >= shares.n_tasks) return Fetched<Input>();
        const i64 row = shares.first_row(task), feature = (i64(chunk) << log_chunk) - offset;
        return shares.by_columns
                   ? fetch_columns(X, row, feature, WIDE ? LOG_TILE - 3 : log_chunk)
                   : fetch({X, row, feature, WIDE ? LOG_TILE : log_chunk}, X.is_aligned);
    };

    u32 task = blockIdx.x, chunk = shares.start(task);
    auto next = fetch_tile(task, chunk);
    Signs signs;
    bool needs_signs = true;
#pragma unroll 1
    while (task < shares.n_tasks) {
        const u32 start = shares.start(task);
        const bool is_last = chunk + 1 == min(start + shares.chunks_per_part, shares.end_chunk);
        const u32 next_task = is_last ? task + gridDim.x : task;
        const u32 next_chunk = is_last ? shares.start(next_task) : chunk + 1;

        if (flips.flip_signs && needs_signs) signs.draw(flips.seed, chunk, log_chunk);
        needs_signs = next_chunk != chunk;
        next.finish(X.is_aligned);
        Held x;
        unpack(x, next, signs, shares.by_columns);
        if (!WIDE) next = fetch_tile(next_task, next_chunk);
        transform_outer(x, stages);
        __syncthreads();
        write_tile(x, tile);
        __syncthreads();
        if (WIDE) next = fetch_tile(next_task, next_chunk);  // Registers hold one wide tile.
        transform_inner(tile, stages);

        const i64 row = shares.first_row(task);
        Matrix<Real> out = parts;
        out.data = parts.row(shares.part(task) * n_rows + row);
        out.n_rows = min(n_rows - row, i64(TILE >> log_chunk));
        sum_buckets(tile, shares, buckets, chunk, chunk == start, scale, out);
        task = next_task, chunk = next_chunk;
    }
}
