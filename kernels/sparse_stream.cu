// A sparse sketch of few or very long rows, with the matrix drawn on the fly and never stored.
// A block takes one part of one row, reads it once, and keeps all of its sums in shared memory.
#include "block_sums.cuh"
#include "columns.cuh"

// With one nonzero a column, a vector load and a Philox block both cover four columns.
// Columns count from `x`, which holds feature `offset`.
DEVICE void add_single_entries(BlockSums& sums, const SparseSpec& spec, const Input* x, int width,
                               i64 offset, bool is_aligned) {
    const int stride = 4 * blockDim.x, lead = offset % 4;
    int column = 4 * int(threadIdx.x) - lead;
    Quad<Input> values = load_quad(x, column, width, is_aligned);
    for (int first = -lead; first < width; first += stride, column += stride) {
        const Entries entries = draw_four_columns(spec, u64(offset + column) / 4);
        Quad<Real> terms;
#pragma unroll
        for (int i = 0; i < 4; ++i) terms.at[i] = entries.weights.at[i] * widen(values.at[i]);
        values = load_quad(x, column + stride, width, is_aligned);
        sums.add(entries.rows, terms, 4);
    }
}

DEVICE void add_columns(BlockSums& sums, const SparseSpec& spec, const Input* x, int width,
                        i64 offset) {
    for (int first = 0; first < width; first += blockDim.x) {
        const int column = first + threadIdx.x;
        const Real value = column < width ? widen(x[column]) : 0;
        draw_column(spec, offset + column, [&](int slot, const Entries& entries) {
            Quad<Real> terms;
#pragma unroll
            for (int i = 0; i < 4; ++i) terms.at[i] = entries.weights.at[i] * value;
            sums.add(entries.rows, terms, spec.nnz - slot);
        });
    }
}

struct Streaming {
    int part_width, n_copies, n_bids;
    bool has_integers;
};

// `out` has shape (n_parts, n_rows, n_components).
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
sparse_stream(SparseSpec spec, Matrix<const Input> X, i64 offset, Streaming plan, Real scale,
              Real* __restrict__ out) {
    const u32 row = blockIdx.x % u32(X.n_rows), part = blockIdx.x / u32(X.n_rows);
    const i64 first = i64(part) * plan.part_width;
    const Input* x = X.row(row) + first;
    const int count = int(min(i64(plan.part_width), X.width - first));
    BlockSums sums(spec.n_components, plan.n_copies, plan.n_bids, plan.has_integers);
    if (spec.nnz == 1) {
        add_single_entries(sums, spec, x, count, offset + first, X.is_aligned);
    } else {
        add_columns(sums, spec, x, count, offset + first);
    }
    sums.write(scale, out + i64(blockIdx.x) * spec.n_components);
}
