// The transpose of hadamard_apply: buckets are spread over a tile in shared memory, which is
// transformed, given its signs and written once.
//
// Samples come in layers, and no two in a layer share a place, so a barrier between layers
// replaces atomics. A block takes a tile of short rows, or one chunk of a long row.
#include "hadamard_signs.cuh"

struct Term {
    u32 sample;
    Real value;
};

struct Layers {
    const Vector<u32, 2>* samples;  // Each is followed by its bucket.
    const float* magnitudes;        // Null if all are one.
    const int* ends;
    int n_layers;
};

extern "C" __global__ void __launch_bounds__(THREADS, LARGE_BLOCKS)
hadamard_adjoint(Flips flips, Matrix<const Input> Y, int log_chunk, u32 n_chunks, Layers layers,
                 Real scale, Matrix<Real> out) {
    Real* tile = shared_memory<Real>();
    const u32 stages = (1 << log_chunk) - 1, chunk = blockIdx.x % n_chunks;
    const i64 first_row = i64(blockIdx.x / n_chunks) << (LOG_TILE - log_chunk);
    const int rows_here = Y.rows_from(first_row, TILE >> log_chunk);
    Held x = {};
    write_tile(x, tile);

    const int log_team = max(log_chunk - 5, 5), team_size = 1 << log_team;  // Threads for a row.
    int begin = 0;
#pragma unroll 1
    for (int layer = 0; layer < layers.n_layers; ++layer) {
        const int end = layers.ends[layer];
        __syncthreads();
#pragma unroll 1
        for (int row = threadIdx.x >> log_team; row < rows_here; row += THREADS >> log_team) {
            const Input* y = Y.row(first_row + row);
            const auto term_of = [&](int k) {
                const Vector<u32, 2> sample = layers.samples[k];
                const Real value = with_sign_of(widen(y[sample.at[1]]), sample.at[0], chunk);
                return Term{sample.at[0], layers.magnitudes ? layers.magnitudes[k] * value : value};
            };
            const auto add = [&](const Term& term) {
                place_of(tile, term.sample, row, log_chunk) += term.value;
            };
            int k = begin + (threadIdx.x & (team_size - 1));
#pragma unroll 1
            for (; k + 3 * team_size < end; k += 4 * team_size) {
                Term terms[4];  // Their loads are in flight together.
#pragma unroll
                for (int i = 0; i < 4; ++i) terms[i] = term_of(k + i * team_size);
#pragma unroll
                for (int i = 0; i < 4; ++i) add(terms[i]);
            }
#pragma unroll 1
            for (; k < end; k += team_size) add(term_of(k));
        }
        begin = end;
    }
    __syncthreads();
    transform_inner(tile, stages);
    read_tile(x, tile);
    transform_outer(x, stages);
    Signs signs;
    if (flips.flip_signs) signs.draw(flips.seed, chunk, log_chunk);
    const Window window(out, first_row, i64(chunk) << log_chunk, log_chunk);
#pragma unroll
    for (int q = 0; q < QUADS; ++q) {
        Quad<Real> quad;
#pragma unroll
        for (int i = 0; i < 4; ++i) quad.at[i] = signs.apply(x[4 * q + i], 4 * q + i);
        store(quad, q, scale, window, out.is_aligned);
    }
}
