// Signs, Hadamard transform and bucket sums in one pass: X is read once, and the transform never
// leaves shared memory.
//
// A block takes a tile of short rows, or a run of chunks of one long row. A thread owns its
// buckets throughout, and the samples are laid out as (bucket_size, n_buckets) to be coalesced.
#include "butterflies.cuh"

template <bool IS_PLAIN>
DEVICE Real sum_bucket(const Real* tile, u32 row_place, const Samples& samples, u32 chunk,
                       int bucket, int n_buckets, int n_samples) {
    Real sum = 0;
#pragma unroll 4
    for (int k = bucket; k < n_samples; k += n_buckets) {
        const u32 place = samples.places[k];
        Real term = tile[(place & (TILE - 1)) ^ row_place];
        u32 sign = place << 16;
        if (!IS_PLAIN && samples.highs) sign ^= __popc(samples.highs[k] & chunk) << 31;
        if (!IS_PLAIN && samples.magnitudes) term *= samples.magnitudes[k];
        sum += flip(term, sign);
    }
    return sum;
}

// `out` has shape (parts, n_rows, n_buckets), where a part is `chunks_per_part` chunks.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
hadamard_apply(u64 seed, bool has_flips, const Input* __restrict__ X, i64 pitch, i64 n_rows,
               i64 width, i64 offset, bool is_aligned, int log_chunk, int chunks_per_part,
               const u16* __restrict__ places, const u32* __restrict__ highs,
               const float* __restrict__ magnitudes, int n_buckets, int n_samples, Real scale,
               Real* __restrict__ out) {
    Real* tile = shared_memory<Real>();
    const Samples samples = {places, highs, magnitudes};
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

        const Team team(log_chunk);
#pragma unroll 1
        for (int row = team.first_row; row < window.n_rows; row += team.n_teams) {
            const u32 row_place = swizzle(row << log_chunk);
#pragma unroll 1
            for (int bucket = team.member; bucket < n_buckets; bucket += team.size) {
                Real* target = out + i64(row) * n_buckets + bucket;
                const Real earlier = chunk == first ? 0 : *target;
                const Real sum =
                    highs || magnitudes
                        ? sum_bucket<false>(tile, row_place, samples, chunk, bucket, n_buckets, n_samples)
                        : sum_bucket<true>(tile, row_place, samples, chunk, bucket, n_buckets, n_samples);
                *target = earlier + scale * sum;
            }
        }
    }
}
