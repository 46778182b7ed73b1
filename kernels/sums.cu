// Sums in a fixed order, which stand in for floating-point atomics.
#include "common.cuh"

constexpr int ROWS = 4;

// A product with a stored sparse matrix, for shapes that the faster kernels cannot hold.
// Run t has the entries from bounds[t] to bounds[t + 1], and is added to column targets[t] of
// `out`, or to column t if `targets` is null. `lanes` lanes share a run, for ROWS rows.
extern "C" __global__ void add_runs(const Input* __restrict__ X, i64 pitch, i64 n_rows,
                                    const int* __restrict__ bounds, const int* __restrict__ sources,
                                    const float* __restrict__ weights,
                                    const i64* __restrict__ targets, int n_runs, int lanes,
                                    int blocks_per_row, Real scale, Real* out, i64 out_pitch) {
    const i64 first_row = i64(blockIdx.x / blocks_per_row) * ROWS;
    const int rows_here = int(min(n_rows - first_row, i64(ROWS)));
    const int thread = blockIdx.x % blocks_per_row * blockDim.x + threadIdx.x;
    const int run = thread / lanes, member = thread % lanes;
    X += first_row * pitch;
    Real sums[ROWS] = {};
    if (run < n_runs) {
#pragma unroll 2
        for (int k = bounds[run] + member; k < bounds[run + 1]; k += lanes) {
#pragma unroll
            for (int r = 0; r < ROWS; ++r) {
                if (r < rows_here) sums[r] += weights[k] * widen(X[r * pitch + sources[k]]);
            }
        }
    }
    sum_over_lanes(sums, lanes);
    if (run >= n_runs || member) return;
    out += first_row * out_pitch + (targets ? targets[run] : run);
#pragma unroll
    for (int r = 0; r < ROWS; ++r) {
        if (r < rows_here) out[r * out_pitch] += scale * sums[r];
    }
}

constexpr int PART_WARPS = 8;

// out = parts.sum(axis=0). A block owns 32 outputs, and its warps share out the parts.
extern "C" __global__ void __launch_bounds__(PART_WARPS * WARP)
add_parts(const Real* __restrict__ parts, int n_parts, i64 size, Real* __restrict__ out) {
    __shared__ Real totals[PART_WARPS][WARP];
    const int warp = threadIdx.x / WARP, lane = threadIdx.x % WARP;
    const i64 k = i64(blockIdx.x) * WARP + lane;
    Real total = 0;
    if (k < size) {
#pragma unroll 4
        for (int part = warp; part < n_parts; part += PART_WARPS) total += parts[part * size + k];
    }
    totals[warp][lane] = total;
    __syncthreads();
    if (warp || k >= size) return;
#pragma unroll
    for (int other = 1; other < PART_WARPS; ++other) total += totals[other][lane];
    out[k] = total;
}
