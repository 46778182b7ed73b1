// A sparse sketch of few or very long rows, with the matrix drawn on the fly and never stored.
//
// A block takes one part of one row, and keeps all of its sums in shared memory. Threads that want
// the same sum bid for it with an integer atomic, and the highest ticket adds first. So the order
// of the additions is fixed, and they are ordinary floating-point ones.
#include "columns.cuh"

constexpr int MAX_THREADS = 512;

class Sums {
  public:
    // Few outputs would make every bid a contest, so threads spread over `n_copies` of them.
    // `n_bids` is a power of two; sums that share a bid only wait longer.
    DEVICE Sums(int n_components, int n_copies, int n_bids)
        : sums(shared_memory<Real>()),
          bids(reinterpret_cast<u32*>(sums + n_components * n_copies)),
          n_components(n_components),
          n_copies(n_copies),
          bid_mask(n_bids - 1),
          own_copy(threadIdx.x % n_copies * n_components),
          ticket(4 * threadIdx.x) {
        for (int k = threadIdx.x; k < n_components * n_copies; k += blockDim.x) sums[k] = 0;
        for (int k = threadIdx.x; k < n_bids; k += blockDim.x) bids[k] = 0;
        __syncthreads();
    }

    // Adds term i if bit i of `pending` is set. The whole block calls this.
    DEVICE void add(const Quad<int>& rows, const Quad<Real>& terms, u32 pending) {
        do {
            ticket += 4 * MAX_THREADS;  // Outbids all earlier rounds, so bids need no clearing.
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                if (pending >> i & 1) atomicMax(&bid_for(rows.at[i]), ticket + i);
            }
            __syncthreads();
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                if (pending >> i & 1 && bid_for(rows.at[i]) == ticket + i) {
                    sums[own_copy + rows.at[i]] += terms.at[i];
                    pending ^= 1 << i;
                }
            }
        } while (__syncthreads_or(pending));
    }

    DEVICE void write(Real scale, Real* out) const {
        for (int row = threadIdx.x; row < n_components; row += blockDim.x) {
            Real total = 0;
#pragma unroll 1
            for (int copy = 0; copy < n_copies; ++copy) total += sums[copy * n_components + row];
            out[row] = scale * total;
        }
    }

  private:
    DEVICE u32& bid_for(int row) { return bids[(own_copy + row) & bid_mask]; }

    Real* const sums;
    u32* const bids;
    const int n_components, n_copies, bid_mask, own_copy;
    u32 ticket;
};

// With one nonzero a column, a vector load and a Philox block both cover four columns.
// Columns count from `x`, which holds feature `offset`.
DEVICE void add_single_entries(Sums& sums, const SparseSpec& spec, const Input* x, int width,
                               i64 offset, bool is_aligned) {
    const int stride = 4 * blockDim.x, lead = offset % 4;
    int column = 4 * int(threadIdx.x) - lead;
    Quad<Input> next = load_quad(x, column, width, is_aligned);
    for (int first = -lead; first < width; first += stride, column += stride) {
        const Quad<Input> values = next;
        next = load_quad(x, column + stride, width, is_aligned);
        const Entries entries = draw_four_columns(spec, u64(offset + column) / 4);
        Quad<Real> terms;
#pragma unroll
        for (int i = 0; i < 4; ++i) terms.at[i] = entries.weights.at[i] * widen(values.at[i]);
        sums.add(entries.rows, terms, column < width ? 0xF : 0);
    }
}

DEVICE void add_columns(Sums& sums, const SparseSpec& spec, const Input* x, int width, i64 offset) {
    for (int first = 0; first < width; first += blockDim.x) {
        const int column = first + threadIdx.x;
        const Real value = column < width ? widen(x[column]) : 0;
        draw_column(spec, offset + column, [&](int slot, const Entries& entries) {
            Quad<Real> terms;
#pragma unroll
            for (int i = 0; i < 4; ++i) terms.at[i] = entries.weights.at[i] * value;
            sums.add(entries.rows, terms, column < width ? (1 << min(4, spec.nnz - slot)) - 1 : 0);
        });
    }
}

// `out` has shape (n_parts, n_rows, n_components).
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 2)
sparse_stream(SparseSpec spec, const Input* __restrict__ X, i64 pitch, i64 n_rows, i64 width,
              i64 offset, bool is_aligned, int part_width, int n_parts, int n_copies, int n_bids,
              Real scale, Real* __restrict__ out) {
    const i64 row = blockIdx.x / n_parts, part = blockIdx.x % n_parts, first = part * part_width;
    const Input* x = X + row * pitch + first;
    const int count = int(min(i64(part_width), width - first));
    Sums sums(spec.n_components, n_copies, n_bids);
    if (spec.nnz == 1) {
        add_single_entries(sums, spec, x, count, offset + first, is_aligned);
    } else {
        add_columns(sums, spec, x, count, offset + first);
    }
    sums.write(scale, out + (part * n_rows + row) * spec.n_components);
}
