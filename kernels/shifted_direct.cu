// A shifted sketch whose blocks are too long for shared memory.
//
// A warp owns 128 neighbouring outputs of one row and segment, and reads their features straight
// from global memory. Each segment thus reads the input again, mostly from the L2 cache.
#include "shifted_parts.cuh"

extern "C" __global__ void shifted_direct(ShiftedSpec spec, const __grid_constant__ Parts X,
                                          Batch batch, int warps_a_segment, Real scale, Real* out) {
    const i64 warp = thread_in_grid() / WARP, row = warp / warps_a_segment / spec.nnz;
    if (row >= batch.n_rows) return;
    const int lane = threadIdx.x % WARP, segment = warp / warps_a_segment % spec.nnz;
    const int quad = warp % warps_a_segment * WARP + lane, length = spec.length(segment);
    Real sums[4] = {};
    for (Cursor<true> cursor(X.at, batch); !cursor.is_done(); cursor.advance(cursor.run(GROUP))) {
        const Part part = cursor.part();
        const i64 block = cursor.block();
        const Input* x = part.data + row * part.pitch;
        const Quad<u32> words = spec.sign_words(block, segment, quad);
        const int shift = spec.shift(block + lane, segment), count = cursor.run(GROUP);
#pragma unroll 2
        for (int k = 0; k < count; ++k) {
            const u32 start = 4 * quad + length - __shfl_sync(ALL_LANES, shift, k);
            const i64 origin = (block + k) * spec.block_length - part.first;
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                const u32 t = wrap(start + i, length);
                const bool is_held = t < spec.block_length && is_below(origin + t, part.width);
                const Input value = is_held ? x[origin + t] : Input();
                sums[i] += flip(widen(value), sign_on_top(words.at[i], block + k));
            }
        }
    }
    Real* y = out + (blockIdx.y * batch.n_rows + row) * spec.n_components + spec.start(segment);
#pragma unroll
    for (int i = 0; i < 4; ++i) {
        if (4 * quad + i < length) y[4 * quad + i] = scale * sums[i];
    }
}
