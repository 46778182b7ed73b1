// Sums in a fixed order, which stand in for floating-point atomics.
#include "runs.cuh"

constexpr int ROWS = 4;

// For shapes that the faster kernels cannot hold. `lanes` lanes share a run, for ROWS rows.
extern "C" __global__ void add_runs(Matrix<const Input> X, Runs runs, int lanes, int blocks_per_row,
                                    Real scale, Matrix<Real> out) {
    const i64 first_row = i64(blockIdx.x / blocks_per_row) * ROWS;
    const int rows_here = X.rows_from(first_row, ROWS);
    const int thread = blockIdx.x % blocks_per_row * blockDim.x + threadIdx.x;
    const int run = thread / lanes, member = thread % lanes;
    Real sums[ROWS] = {};
    if (run < runs.n_runs) {
#pragma unroll 2
        for (int k = runs.bounds[run] + member; k < runs.bounds[run + 1]; k += lanes) {
            const Input* x = X.row(first_row) + runs.sources[k];
#pragma unroll
            for (int r = 0; r < ROWS; ++r) {
                if (r < rows_here) sums[r] += runs.weights[k] * widen(x[r * X.pitch]);
            }
        }
    }
    sum_over_lanes(sums, lanes);
    if (run >= runs.n_runs || member) return;
    Real* y = out.row(first_row) + (runs.targets ? runs.targets[run] : run);
#pragma unroll
    for (int r = 0; r < ROWS; ++r) {
        if (r < rows_here) y[r * out.pitch] += scale * sums[r];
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
