// One pass of the Walsh-Hadamard transform: a tile is read, transformed on chip and written.
//
// The first pass transforms along the rows, up to a tile's length. Each later pass sees the data
// as a matrix whose rows are already transformed, and transforms a window of it down the columns.
#include "butterflies.cuh"

// `out` may be X.
extern "C" __global__ void __launch_bounds__(THREADS, LARGE_BLOCKS)
fwht(Matrix<const Input> X, int log_chunk, u32 stages, Real scale, Matrix<Real> out) {
    Real* tile = shared_memory<Real>();
    const u32 n_chunks = u32((X.width - 1) >> log_chunk) + 1;
    const i64 row = i64(blockIdx.x / n_chunks) << (LOG_TILE - log_chunk);
    const i64 column = i64(blockIdx.x % n_chunks) << log_chunk;
    Held x;
    load(x, {X, row, column, log_chunk}, X.is_aligned);
    transform_outer(x, stages);
    write_tile(x, tile);
    transform_inner(tile, stages);
    read_tile(x, tile);
    store(x, scale, {out, row, column, log_chunk}, out.is_aligned);
}
