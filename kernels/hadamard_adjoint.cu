// The transpose of hadamard_apply: buckets are spread over a tile in shared memory, which is
// transformed, given its signs and written once.
//
// Samples come in layers, and no two in a layer share a place, so a barrier between layers
// replaces atomics. A block takes a tile of short rows, or one chunk of a long row.
#include "butterflies.cuh"

extern "C" __global__ void __launch_bounds__(THREADS, 2)
hadamard_adjoint(u64 seed, bool has_flips, const Input* __restrict__ Y, i64 pitch, i64 n_rows,
                 int log_chunk, u32 n_chunks, const u16* __restrict__ places,
                 const u32* __restrict__ highs, const float* __restrict__ magnitudes,
                 const int* __restrict__ buckets, const int* __restrict__ layer_bounds,
                 int n_layers, Real scale, Real* __restrict__ out, i64 width, bool is_aligned) {
    Real* tile = shared_memory<Real>();
    const u32 stages = (1 << log_chunk) - 1, chunk = blockIdx.x % n_chunks;
    const i64 first_row = i64(blockIdx.x / n_chunks) << (LOG_TILE - log_chunk);
    const Window<Real> window(out, width, n_rows, width, first_row, i64(chunk) << log_chunk,
                              log_chunk);
    Held x = {};
    write_tile(x, tile);

    const Team team(log_chunk);
#pragma unroll 1
    for (int layer = 0; layer < n_layers; ++layer) {
        const int begin = layer_bounds[layer], end = layer_bounds[layer + 1];
        __syncthreads();
#pragma unroll 1
        for (int row = team.first_row; row < window.n_rows; row += team.n_teams) {
            const Input* y = Y + (first_row + row) * pitch;
            const u32 row_place = swizzle(row << log_chunk);
#pragma unroll 4
            for (int k = begin + team.member; k < end; k += team.size) {
                const u32 place = places[k];
                Real term = widen(y[buckets[k]]);
                u32 sign = place << 16;
                if (highs) sign ^= __popc(highs[k] & chunk) << 31;
                if (magnitudes) term *= magnitudes[k];
                tile[(place & (TILE - 1)) ^ row_place] += flip(term, sign);
            }
        }
    }
    transform_inner(tile, stages);
    read_tile(x, tile);
    transform_outer(x, stages);
    if (has_flips) flip_signs(x, seed, chunk, log_chunk);
    store(x, scale, window, is_aligned);
}
