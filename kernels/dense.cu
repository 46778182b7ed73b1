// Tiles of a dense matrix for cuBLAS, and the steps between CSR input and dense rows.
#include "random.cuh"

// A thread turns one Philox block into four neighbouring entries of a column.
extern "C" __global__ void dense_columns(u64 seed, int kind, const i64* columns, i64 n_columns,
                                         int n_components, Real scale, bool is_aligned, Real* out) {
    const int n_quads = (n_components + 3) / 4;
    const i64 k = thread_in_grid() / n_quads;
    if (k >= n_columns) return;
    const int quad = int(thread_in_grid() - k * n_quads);
    const Quad<u32> words = philox(seed, DENSE, columns[k], quad);
    Quad<Real> entries;
#pragma unroll
    for (int i = 0; i < 4; ++i) entries.at[i] = weight_of(kind, words.at[i]) * scale;
    store_quad(out + k * n_components, 4 * quad, n_components, is_aligned, entries);
}

// out += X[:, first : first + n_tile_rows] @ tile. A warp owns 128 outputs of one row. It reads
// 32 nonzeros at once, and then a coalesced piece of the tile for each that falls inside.
extern "C" __global__ void csr_accumulate(const Real* data, const void* indices, const void* indptr,
                                          bool is_wide, i64 n_rows, i64 first, const Real* tile,
                                          i64 n_tile_rows, int width, bool is_aligned, Real* out) {
    const int n_slabs = (width + 4 * WARP - 1) / (4 * WARP), lane = threadIdx.x % WARP;
    const i64 warp = thread_in_grid() / WARP, row = warp / n_slabs;
    if (row >= n_rows) return;
    const int column = 4 * (int(warp - row * n_slabs) * WARP + lane);
    Quad<Real> sums = load_quad(out + row * width, column, width, is_aligned);
    const i64 end = index_at(indptr, row + 1, is_wide);
    for (i64 start = index_at(indptr, row, is_wide); start < end; start += WARP) {
        const i64 k = start + lane, place = k < end ? index_at(indices, k, is_wide) - first : -1;
        const bool is_inside = is_below(place, n_tile_rows);
        const Real value = is_inside ? data[k] : 0;
        for (u32 left = __ballot_sync(ALL_LANES, is_inside); left; left &= left - 1) {
            const int source = __ffs(left) - 1;
            const Real factor = __shfl_sync(ALL_LANES, value, source);
            const Real* entries = tile + __shfl_sync(ALL_LANES, place, source) * width;
            const Quad<Real> quad = load_quad(entries, column, width, is_aligned);
#pragma unroll
            for (int i = 0; i < 4; ++i) sums.at[i] += factor * quad.at[i];
        }
    }
    store_quad(out + row * width, column, width, is_aligned, sums);
}

// out += X. A warp owns a row, and lanes that hold the same column take turns.
extern "C" __global__ void csr_to_rows(const Real* data, const void* indices, const void* indptr,
                                       bool is_wide, i64 n_rows, i64 width, Real* out) {
    const i64 row = thread_in_grid() / WARP;
    if (row >= n_rows) return;
    const int lane = threadIdx.x % WARP;
    const i64 end = index_at(indptr, row + 1, is_wide);
    for (i64 start = index_at(indptr, row, is_wide); start < end; start += WARP) {
        const i64 k = start + lane, column = k < end ? index_at(indices, k, is_wide) : -1;
        const u32 peers = __match_any_sync(ALL_LANES, column);
        int wait = k < end ? __popc(peers & ((1u << lane) - 1)) : -1;
        do {
            if (wait == 0) out[row * width + column] += data[k];
            __syncwarp();
        } while (__any_sync(ALL_LANES, --wait >= 0));
    }
}
