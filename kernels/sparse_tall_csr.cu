// A sparse sketch of the columns of a CSR matrix, each of whose rows is a feature.
//
// A warp owns one part of one output, which is a row of the result, and adds to it the features
// that feed it. It takes 32 features at a time and spreads their nonzeros evenly over its lanes,
// however short the rows are. Lanes that hold the same column take turns.
#include "csr.cuh"
#include "runs.cuh"

constexpr int WARPS = 4;

// The first lane whose `total`, which rises from lane to lane, is above `place`.
DEVICE int first_lane_above(i64 total, i64 place) {
    int lane = 0;
#pragma unroll
    for (int step = WARP / 2; step > 0; step /= 2) {
        if (__shfl_sync(ALL_LANES, total, lane + step - 1) <= place) lane += step;
    }
    return lane;
}

// Adds to `parts`, which holds the outputs of one part after those of another. If `is_on_chip`, a
// warp sums in shared memory first.
extern "C" __global__ void __launch_bounds__(WARPS * WARP)
sparse_tall_csr(CsrRows A, Runs runs, int n_parts, bool is_on_chip, Real scale,
                Matrix<Real> parts) {
    const int lane = threadIdx.x % WARP, warp = int(thread_in_grid() / WARP);
    const int run = warp / n_parts, part = warp % n_parts;
    if (run >= runs.n_runs) return;
    Real* result = parts.row(part * (parts.n_rows / n_parts) + runs.targets[run]);
    Real* sums = is_on_chip ? shared_memory<Real>() + threadIdx.x / WARP * parts.width : result;
    for (int k = lane; is_on_chip && k < parts.width; k += WARP) sums[k] = 0;
    __syncwarp();

    const int end = runs.bounds[run + 1];
    for (int first = runs.bounds[run] + part * WARP; first < end; first += n_parts * WARP) {
        i64 row_end = 0, total = 0;
        Real weight = 0;
        if (first + lane < end) {
            const int feature = runs.sources[first + lane];
            row_end = A.end(feature);
            total = row_end - A.start(feature);
            weight = scale * runs.weights[first + lane];
        }
#pragma unroll
        for (int step = 1; step < WARP; step *= 2) {
            const i64 before = __shfl_up_sync(ALL_LANES, total, step);
            if (lane >= step) total += before;
        }
        const i64 count = __shfl_sync(ALL_LANES, total, WARP - 1);
        for (i64 place = lane; place - lane < count; place += WARP) {
            const int owner = first_lane_above(total, place);
            const i64 k = __shfl_sync(ALL_LANES, row_end - total, owner) + place;
            const Real factor = __shfl_sync(ALL_LANES, weight, owner);
            const bool exists = place < count;
            add_in_lane_order(sums, exists ? A.column(k) : -1, exists ? factor * A.data[k] : 0);
        }
    }
    for (int k = lane; is_on_chip && k < parts.width; k += WARP) result[k] += sums[k];
}
