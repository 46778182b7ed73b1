// The transpose of a sparse sketch. A thread draws one column and sums the entries of Y that it
// names, so every output is written once, coalesced, and no table exists.
#include "columns.cuh"
#include "panel.cuh"

constexpr int MAX_THREADS = 256;

// Each block writes one of `n_parts` parts, of `part_width` columns, of a few rows.
struct Gather {
    i64 part_width;
    int n_parts;
};

// A block keeps PANEL_ROWS rows of Y in shared memory.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 2)
sparse_adjoint_tiled(SparseSpec spec, Matrix<const Input> Y, Gather plan, Real scale,
                     Matrix<Real> out) {
    Piece* panel = shared_memory<Piece>();
    const i64 first_row = i64(blockIdx.x / plan.n_parts) * PANEL_ROWS;
    const int rows_here = Y.rows_from(first_row, PANEL_ROWS);
    for (int item = threadIdx.x; item < spec.n_components * PIECES; item += blockDim.x) {
        Piece piece = {};
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) {
            const int row = rotated(0) * PIECE_ROWS + r;
            if (row >= rows_here) break;
            piece.at[r] = scale * widen(Y.row(first_row + row)[item / PIECES]);
        }
        panel[item] = piece;
    }
    __syncthreads();

    const i64 first = blockIdx.x % plan.n_parts * plan.part_width;
    const i64 end = min(first + plan.part_width, out.width);
    for (i64 column = first + threadIdx.x; column < end; column += blockDim.x) {
        Column sums = {};
        for_each_entry(spec, column,
                       [&](int, int row, float weight) { add_column(sums, panel, row, weight); });
        undo_rotation(sums);
        Real* target = out.row(first_row) + column;
#pragma unroll
        for (int row = 0; row < PANEL_ROWS; ++row) {
            if (row >= rows_here) break;
            target[row * out.pitch] = sums[row / PIECE_ROWS].at[row % PIECE_ROWS];
        }
    }
}

constexpr int DIRECT_ROWS = 4;

// For few rows, or more outputs than a panel holds: Y comes through the cache.
extern "C" __global__ void __launch_bounds__(MAX_THREADS)
sparse_adjoint_direct(SparseSpec spec, Matrix<const Input> Y, Gather plan, Real scale,
                      Matrix<Real> out) {
    const i64 first_row = i64(blockIdx.x / plan.n_parts) * DIRECT_ROWS;
    const i64 column = i64(blockIdx.x % plan.n_parts) * blockDim.x + threadIdx.x;
    if (column >= out.width) return;
    const int rows_here = Y.rows_from(first_row, DIRECT_ROWS);
    const Input* y = Y.row(first_row);
    Real sums[DIRECT_ROWS] = {};
    for_each_entry(spec, column, [&](int, int row, float weight) {
#pragma unroll
        for (int r = 0; r < DIRECT_ROWS; ++r) {
            if (r < rows_here) sums[r] += weight * widen(y[r * Y.pitch + row]);
        }
    });
#pragma unroll
    for (int r = 0; r < DIRECT_ROWS; ++r) {
        if (r < rows_here) out.row(first_row + r)[column] = scale * sums[r];
    }
}
