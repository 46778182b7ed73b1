// A shifted sketch of a CSR matrix, along either axis.
//
// A warp owns one row of one partial result, which starts at zero. Lanes whose terms meet at an
// output add them in the order of the lanes, so that no sum needs an atomic.
#include "csr.cuh"
#include "shifted.cuh"

// y[place] += value, unless `place` is negative. The whole warp calls this.
template <class Index>
DEVICE void add_in_order(Real* y, Index place, Real value) {
    const int lane = threadIdx.x % WARP;
    const u32 peers = __match_any_sync(ALL_LANES, place);
    const bool is_first = place >= 0 && __ffs(peers) - 1 == lane;
    Real total = is_first ? y[place] + value : 0;
    u32 others = is_first ? peers & (peers - 1) : 0;
    for (; __any_sync(ALL_LANES, others); others &= others - 1) {
        const Real term = __shfl_sync(ALL_LANES, value, __ffs(others) - 1);
        if (others) total += term;
    }
    if (is_first) y[place] = total;
    __syncwarp();
}

// Each lane draws the column of one nonzero. The y axis of the grid shares out a row's nonzeros.
extern "C" __global__ void shifted_csr(ShiftedSpec spec, CsrRows X, i64 offset, Real scale,
                                       Matrix<Real> out) {
    const i64 row = thread_in_grid() / WARP;
    if (row >= X.n_rows) return;
    Real* y = out.row(blockIdx.y * X.n_rows + row);
    const i64 end = X.end(row);
    for (i64 first = X.start(row) + blockIdx.y * WARP; first < end; first += gridDim.y * WARP) {
        const i64 k = first + threadIdx.x % WARP;
        const Real value = k < end ? scale * X.data[k] : 0;
        const u64 column = k < end ? offset + X.column(k) : 0, block = column / spec.block_length;
        const int t = column - block * spec.block_length;
        for_each_entry(spec, block, t, spec.nnz, [&](int, int component, u32 bits) {
            add_in_order(y, k < end ? component : -1, flip(value, bits));
        });
    }
}

// The rows of X are features, and those of the result components. Each lane takes one block of a
// group, and walks the row that lands on the warp's component. The y axis shares out the groups.
extern "C" __global__ void shifted_tall_csr(ShiftedSpec spec, CsrRows X, i64 offset, Real scale,
                                            Matrix<Real> out) {
    const int component = thread_in_grid() / WARP, L = spec.block_length;
    if (component >= spec.n_components) return;
    const int segment = max(component / (L + 1), (component - spec.n_long) / L);
    const int place = component - spec.start(segment), length = spec.length(segment);
    Real* y = out.row(i64(blockIdx.y) * spec.n_components + component);
    const i64 start = (offset / L / GROUP + blockIdx.y) * GROUP;
    for (i64 first = start; first * L < offset + X.n_rows; first += gridDim.y * GROUP) {
        const i64 block = first + threadIdx.x % WARP;
        const int t = wrap(place + length - spec.shift(block, segment), length);
        const i64 row = block * L + t - offset;
        const bool is_held = t < L && is_below(row, X.n_rows);
        const i64 end = is_held ? X.end(row) : 0;
        const u32 word = pick(spec.sign_words(first, segment, place / 4), place);
        const Real sign = flip(scale, sign_on_top(word, block));
        for (i64 k = is_held ? X.start(row) : 0; __any_sync(ALL_LANES, k < end); ++k) {
            add_in_order(y, k < end ? X.column(k) : -1, k < end ? sign * X.data[k] : 0);
        }
    }
}
