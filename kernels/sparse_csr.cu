// A sparse sketch of CSR rows.
//
// The rows of one nonzero's column are distinct, so lanes that each take one of them never
// collide, and nonzeros are added in their stored order.
#include "columns.cuh"

constexpr int MAX_THREADS = 128;
constexpr int STAGE_PITCH = WARP + 1;  // Odd, so that a slot or a lane spans the banks.

// A team of `team_size` lanes, at least spec.nnz, owns one part of one row, and sums it in shared
// memory if `is_on_chip`, else in `out`. Each lane draws the column of one nonzero; the team then
// adds those columns in turn. `out` has shape (n_parts, n_rows, n_components).
extern "C" __global__ void __launch_bounds__(MAX_THREADS)
sparse_csr(SparseSpec spec, const Real* __restrict__ data, const void* __restrict__ indices,
           const void* __restrict__ indptr, bool is_wide, i64 n_rows, i64 offset, int team_size,
           int n_parts, bool is_on_chip, Real scale, Real* out) {
    const int m = spec.n_components, lane = threadIdx.x % WARP, member = lane % team_size;
    const int n_staged = spec.nnz * STAGE_PITCH, n_teams = blockDim.x / team_size;
    const i64 team = i64(blockIdx.x) * n_teams + threadIdx.x / team_size;
    const int n_outputs = team < n_parts * n_rows ? m : 0;

    Real* staged_terms = shared_memory<Real>();
    Real* on_chip = staged_terms + blockDim.x / WARP * n_staged;
    int* staged_rows = reinterpret_cast<int*>(on_chip + (is_on_chip ? n_teams * m : 0));
    staged_terms += threadIdx.x / WARP * n_staged;
    staged_rows += threadIdx.x / WARP * n_staged;
    out += team * m;
    Real* sums = is_on_chip ? on_chip + threadIdx.x / team_size * m : out;
    for (int output = member; output < n_outputs; output += team_size) sums[output] = 0;

    i64 start = 0, end = 0;
    if (n_outputs) {
        const i64 part = team / n_rows, row = team - part * n_rows;
        const i64 first = index_at(indptr, row, is_wide);
        const i64 count = index_at(indptr, row + 1, is_wide) - first;
        start = first + count * part / n_parts;
        end = first + count * (part + 1) / n_parts;
    }
    for (; __any_sync(ALL_LANES, start < end); start += team_size) {
        const i64 k = start + member;
        if (k < end) {
            const Real value = data[k];
            const u64 column = offset + index_at(indices, k, is_wide);
            for_each_entry(spec, column, [&](int slot, int row, float weight) {
                staged_rows[slot * STAGE_PITCH + lane] = row;
                staged_terms[slot * STAGE_PITCH + lane] = weight * value;
            });
        }
        __syncwarp();
        const int n_turns = member < spec.nnz ? int(min(end - start, i64(team_size))) : 0;
        const int own = member * STAGE_PITCH + lane - member;
#pragma unroll 1
        for (int first = 0; first < team_size; first += 8) {
#pragma unroll
            for (int turn = first; turn < first + 8; ++turn) {
                if (turn < n_turns) sums[staged_rows[own + turn]] += staged_terms[own + turn];
                __syncwarp();
            }
        }
    }
    for (int output = member; output < n_outputs; output += team_size) {
        out[output] = scale * sums[output];
    }
}

// For columns too long to draw in registers: adds the nonzeros from `first` to `end`, whose
// entries are stored, to `out`. A block owns a row.
extern "C" __global__ void sparse_csr_stored(const Real* __restrict__ data,
                                             const void* __restrict__ indptr, bool is_wide,
                                             i64 first, i64 end, const int* __restrict__ rows,
                                             const float* __restrict__ weights, int nnz,
                                             int n_components, Real scale, Real* out) {
    out += i64(blockIdx.x) * n_components;
    end = min(end, index_at(indptr, blockIdx.x + 1, is_wide));
    for (i64 k = max(first, index_at(indptr, blockIdx.x, is_wide)); k < end; ++k) {
        const Real value = scale * data[k];
        const i64 origin = (k - first) * nnz;
#pragma unroll 1
        for (int slot = threadIdx.x; slot < nnz; slot += blockDim.x) {
            out[rows[origin + slot]] += weights[origin + slot] * value;
        }
        __syncthreads();
    }
}
