// Signs, Hadamard transform and bucket sums in one pass: X is read once, and the transform never
// leaves shared memory.
//
// A block takes a tile of short rows, or a run of chunks of one long row. A thread owns the same
// quads of buckets throughout, and shares them with its neighbours if buckets are few and large.
#include "butterflies.cuh"

// Both tables have shape (bucket_size, n_quads), so that a warp reads them coalesced.
struct Buckets {
    const Quad<u32>* __restrict__ samples;
    const Quad<float>* __restrict__ magnitudes;  // Null if all are one.
    int n_quads, bucket_size, lanes;

    // This lane's share of the sums of one quad of buckets.
    template <bool IS_WEIGHTED>
    DEVICE Quad<Real> sum(Real* tile, int row, int log_chunk, u32 chunk, int quad) const {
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

// `out` has shape (parts, n_rows, n_buckets), where a part is `chunks_per_part` chunks.
// A row of a tile has 2^log_team threads, of which 2^log_lanes share a quad of buckets.
extern "C" __global__ void __launch_bounds__(THREADS, LARGE_BLOCKS)
hadamard_apply(u64 seed, bool has_flips, const Input* __restrict__ X, i64 pitch, i64 n_rows,
               i64 width, i64 offset, bool is_aligned, int log_chunk, int chunks_per_part,
               const Quad<u32>* __restrict__ samples, const Quad<float>* __restrict__ magnitudes,
               int n_buckets, int bucket_size, int log_team, int log_lanes, Real scale,
               Real* __restrict__ out, bool is_out_aligned) {
    Real* tile = shared_memory<Real>();
    const Buckets buckets = {samples, magnitudes, (n_buckets + 3) / 4, bucket_size, 1 << log_lanes};
    const u32 stages = (1 << log_chunk) - 1;
    const i64 first_row = i64(blockIdx.x) << (LOG_TILE - log_chunk);
    const u32 first = u32(offset >> log_chunk) + blockIdx.y * chunks_per_part;
    const u32 end = min(first + chunks_per_part, u32((offset + width - 1) >> log_chunk) + 1);
    out += (blockIdx.y * n_rows + first_row) * n_buckets;

#pragma unroll 1
    for (u32 chunk = first; chunk < end; ++chunk) {
        const i64 column = (i64(chunk) << log_chunk) - offset;
        const Window<const Input> window(X, pitch, n_rows, width, first_row, column, log_chunk);
        Held x;
        load(x, window, is_aligned);
        if (has_flips) flip_signs(x, seed, chunk, log_chunk);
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
                const bool is_writer = exists && !(member & (buckets.lanes - 1));
                Real* y = out + i64(row) * n_buckets;
                Quad<Real> totals = {}, sums = {};
                if (is_writer && chunk != first) {
                    totals = load_quad(y, 4 * quad, n_buckets, is_out_aligned);
                }
                if (exists) {
                    sums = magnitudes ? buckets.sum<true>(tile, row, log_chunk, chunk, quad)
                                      : buckets.sum<false>(tile, row, log_chunk, chunk, quad);
                }
                sum_over_lanes(sums.at, buckets.lanes);
#pragma unroll
                for (int k = 0; k < 4; ++k) totals.at[k] += scale * sums.at[k];
                if (is_writer) store_quad(y, 4 * quad, n_buckets, is_out_aligned, totals);
            }
        }
    }
}
