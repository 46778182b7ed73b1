// Tiles of a dense matrix for cuBLAS, and the steps between CSR input and dense rows.
#include "csr.cuh"
#include "random.cuh"

struct DenseSpec {
    u64 seed;
    int weights;
    Real scale;
};

// A thread turns one Philox block into four neighbouring entries of a column.
extern "C" __global__ void dense_columns(DenseSpec spec, const i64* columns, Matrix<Real> out) {
    const int n_quads = int(out.width + 3) / 4;
    const i64 k = thread_in_grid() / n_quads;
    if (k >= out.n_rows) return;
    const int quad = int(thread_in_grid() - k * n_quads);
    const Quad<u32> words = philox(spec.seed, DENSE, columns[k], quad);
    Quad<Real> entries;
#pragma unroll
    for (int i = 0; i < 4; ++i) entries.at[i] = weight_of(spec.weights, words.at[i]) * spec.scale;
    store_quad(out.row(k), 4 * quad, out.width, out.is_aligned, entries);
}

// out += X[:, first : first + tile.n_rows] @ tile. A warp owns 128 outputs of one row. It reads
// 32 nonzeros at once, and then a coalesced piece of the tile for each that falls inside.
extern "C" __global__ void csr_accumulate(CsrRows X, i64 first, Matrix<const Real> tile,
                                          Matrix<Real> out) {
    const int width = int(out.width);
    const int n_slabs = (width + 4 * WARP - 1) / (4 * WARP), lane = threadIdx.x % WARP;
    const i64 warp = thread_in_grid() / WARP, row = warp / n_slabs;
    if (row >= X.n_rows) return;
    const int column = 4 * (int(warp - row * n_slabs) * WARP + lane);
    Quad<Real> sums = load_quad(out.row(row), column, width, out.is_aligned);
    const i64 end = X.end(row);
    for (i64 start = X.start(row); start < end; start += WARP) {
        const i64 k = start + lane, place = k < end ? X.column(k) - first : -1;
        const bool is_inside = is_below(place, tile.n_rows);
        const Real value = is_inside ? X.data[k] : 0;
        for (u32 left = __ballot_sync(ALL_LANES, is_inside); left; left &= left - 1) {
            const int source = __ffs(left) - 1;
            const Real factor = __shfl_sync(ALL_LANES, value, source);
            const Real* entries = tile.row(__shfl_sync(ALL_LANES, place, source));
            const Quad<Real> quad = load_quad(entries, column, width, tile.is_aligned);
#pragma unroll
            for (int i = 0; i < 4; ++i) sums.at[i] += factor * quad.at[i];
        }
    }
    store_quad(out.row(row), column, width, out.is_aligned, sums);
}

// out += X. A warp owns a row, and lanes that hold the same column take turns.
extern "C" __global__ void csr_to_rows(CsrRows X, Matrix<Real> out) {
    const i64 row = thread_in_grid() / WARP;
    if (row >= X.n_rows) return;
    const int lane = threadIdx.x % WARP;
    const i64 end = X.end(row);
    for (i64 start = X.start(row); start < end; start += WARP) {
        const i64 k = start + lane;
        add_in_lane_order(out.row(row), k < end ? X.column(k) : -1, k < end ? X.data[k] : 0);
    }
}
