// Signs, Hadamard transform and bucket sums in one pass: X is read once, and the transform never
// leaves shared memory.
//
// A block takes a tile of short rows, or a run of chunks of one long row. A thread owns the same
// quads of buckets throughout, and shares them with its neighbours if buckets are few and large.
#include "butterflies.cuh"

// Both tables have shape (bucket_size, n_quads), so that a warp reads them coalesced.
struct Buckets {
    const Quad<u32>* samples;
    const Quad<float>* magnitudes;  // Null if all are one.
    int n_quads, bucket_size;

    // This lane's share of the sums of one quad of buckets.
    template <bool IS_WEIGHTED>
    DEVICE Quad<Real> sum(Real* tile, int row, int log_chunk, u32 chunk, int quad, int lanes) const {
        Quad<Real> sums = {};
        const auto add = [&](int i) {
            const int cell = i * n_quads + quad;
            const Quad<u32> four = samples[cell];
            const Quad<float> weights = IS_WEIGHTED ? magnitudes[cell] : Quad<float>();
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                const Real value = place_of(tile, four.at[k], row, log_chunk);
                const Real term = with_sign_of(value, four.at[k], chunk);
                sums.at[k] += IS_WEIGHTED ? weights.at[k] * term : term;
            }
        };
        int i = threadIdx.x & (lanes - 1);
#pragma unroll 1
        for (; i + 3 * lanes < bucket_size; i += 4 * lanes) {  // Four loads are in flight at once.
#pragma unroll
            for (int ahead = 0; ahead < 4; ++ahead) add(i + ahead * lanes);
        }
#pragma unroll 1
        for (; i < bucket_size; i += lanes) add(i);
        return sums;
    }
};

// A part is `chunks_per_part` chunks. A row of a tile has 2^log_team threads, of which 2^log_lanes
// share a quad of buckets.
struct Shares {
    int log_chunk, chunks_per_part, log_team, log_lanes;
};

// `parts` is contiguous, and holds the rows of one part after those of another.
extern "C" __global__ void __launch_bounds__(THREADS, LARGE_BLOCKS)
hadamard_apply(Flips flips, Matrix<const Input> X, i64 offset, Shares shares, Buckets buckets,
               Real scale, Matrix<Real> parts) {
    Real* tile = shared_memory<Real>();
    const int log_chunk = shares.log_chunk, log_team = shares.log_team;
    const int log_lanes = shares.log_lanes, lanes = 1 << log_lanes, n_buckets = int(parts.width);
    const u32 stages = (1 << log_chunk) - 1;
    const i64 first_row = i64(blockIdx.x) << (LOG_TILE - log_chunk);
    const u32 first = u32(offset >> log_chunk) + blockIdx.y * shares.chunks_per_part;
    const u32 n_chunks = u32((offset + X.width - 1) >> log_chunk) + 1;
    const u32 end = min(first + shares.chunks_per_part, n_chunks);
    Real* out = parts.row(blockIdx.y * X.n_rows + first_row);

#pragma unroll 1
    for (u32 chunk = first; chunk < end; ++chunk) {
        const i64 column = (i64(chunk) << log_chunk) - offset;
        const Window<const Input> window(X, first_row, column, log_chunk);
        Held x;
        load(x, window, X.is_aligned);
        if (flips.flip_signs) flip_signs(x, flips.seed, chunk, log_chunk);
        transform_outer(x, stages);
        __syncthreads();
        write_tile(x, tile);
        transform_inner(tile, stages);

        // Every thread makes the same turns, because lanes join their sums by shuffles.
        const int thread = fresh_thread_index(), member = thread & ((1 << log_team) - 1);
#pragma unroll 1
        for (int top = 0; top < window.n_rows; top += THREADS >> log_team) {
#pragma unroll 1
            for (int left = 0; left < buckets.n_quads; left += 1 << (log_team - log_lanes)) {
                const int row = top + (thread >> log_team), quad = left + (member >> log_lanes);
                const bool exists = row < window.n_rows && quad < buckets.n_quads;
                const bool is_writer = exists && !(member & (lanes - 1));
                Real* y = out + i64(row) * n_buckets;
                Quad<Real> totals = {}, sums = {};
                if (is_writer && chunk != first) {
                    totals = load_quad(y, 4 * quad, n_buckets, parts.is_aligned);
                }
                if (exists) {
                    sums = buckets.magnitudes
                               ? buckets.sum<true>(tile, row, log_chunk, chunk, quad, lanes)
                               : buckets.sum<false>(tile, row, log_chunk, chunk, quad, lanes);
                }
                sum_over_lanes(sums.at, lanes);
#pragma unroll
                for (int k = 0; k < 4; ++k) totals.at[k] += scale * sums.at[k];
                if (is_writer) store_quad(y, 4 * quad, n_buckets, parts.is_aligned, totals);
            }
        }
    }
}
