// The transpose of a sparse sketch. A thread draws one column and sums the entries of Y that it
// names, so every output is written once, coalesced, and no table exists.
#include "columns.cuh"
#include "panel.cuh"

constexpr int MAX_THREADS = 256;

// Exchanges pieces k and k ^ bit where the lane has that bit.
DEVICE void undo_rotation(Piece (&sums)[PIECES], int bit) {
    const bool is_swapped = threadIdx.x & bit;
#pragma unroll
    for (int k = 0; k < PIECES; ++k) {
        if (k & bit) continue;
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) {
            const Real a = sums[k].at[r], b = sums[k | bit].at[r];
            sums[k].at[r] = is_swapped ? b : a;
            sums[k | bit].at[r] = is_swapped ? a : b;
        }
    }
}

// A block keeps PANEL_ROWS rows of Y in shared memory, and writes `part_width` columns of them.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 2)
sparse_adjoint_tiled(SparseSpec spec, const Input* __restrict__ Y, i64 pitch, i64 n_rows, i64 width,
                     i64 part_width, int n_parts, Real scale, Real* __restrict__ out) {
    Piece* panel = shared_memory<Piece>();
    const i64 first_row = i64(blockIdx.x / n_parts) * PANEL_ROWS;
    const int rows_here = int(min(n_rows - first_row, i64(PANEL_ROWS)));
    for (int item = threadIdx.x; item < spec.n_components * PIECES; item += blockDim.x) {
        Piece piece = {};
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) {
            const int row = rotated(0) * PIECE_ROWS + r;
            if (row >= rows_here) break;
            piece.at[r] = scale * widen(Y[(first_row + row) * pitch + item / PIECES]);
        }
        panel[item] = piece;
    }
    __syncthreads();

    const i64 first = blockIdx.x % n_parts * part_width, end = min(first + part_width, width);
    for (i64 column = first + threadIdx.x; column < end; column += blockDim.x) {
        Piece sums[PIECES] = {};
        for_each_entry(spec, column,
                       [&](int, int row, float weight) { add_column(sums, panel, row, weight); });
        undo_rotation(sums, 1);
        undo_rotation(sums, 2);
        Real* target = out + first_row * width + column;
#pragma unroll
        for (int row = 0; row < PANEL_ROWS; ++row) {
            if (row < rows_here) target[row * width] = sums[row / PIECE_ROWS].at[row % PIECE_ROWS];
        }
    }
}

constexpr int DIRECT_ROWS = 4;

// For few rows, or more outputs than a panel holds: Y comes through the cache.
extern "C" __global__ void __launch_bounds__(MAX_THREADS)
sparse_adjoint_direct(SparseSpec spec, const Input* __restrict__ Y, i64 pitch, i64 n_rows,
                      i64 width, int n_parts, Real scale, Real* __restrict__ out) {
    const i64 first_row = i64(blockIdx.x / n_parts) * DIRECT_ROWS;
    const i64 column = i64(blockIdx.x % n_parts) * blockDim.x + threadIdx.x;
    if (column >= width) return;
    const int rows_here = int(min(n_rows - first_row, i64(DIRECT_ROWS)));
    Y += first_row * pitch;
    Real sums[DIRECT_ROWS] = {};
    for_each_entry(spec, column, [&](int, int row, float weight) {
#pragma unroll
        for (int r = 0; r < DIRECT_ROWS; ++r) {
            if (r < rows_here) sums[r] += weight * widen(Y[r * pitch + row]);
        }
    });
#pragma unroll
    for (int r = 0; r < DIRECT_ROWS; ++r) {
        if (r < rows_here) out[(first_row + r) * width + column] = scale * sums[r];
    }
}
