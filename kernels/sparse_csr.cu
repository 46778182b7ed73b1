// A sparse sketch of CSR rows.
//
// The rows of one nonzero's column are distinct, so lanes that each take one of them never
// collide, and nonzeros are added in their stored order.
#include "columns.cuh"
#include "csr.cuh"

constexpr int WARPS = 4;
constexpr int SMALLEST_TEAM = 8;
constexpr int STAGE_PITCH = WARP + 1;  // Odd, so that a slot or a lane spans the banks.

struct alignas(2 * sizeof(Real)) Term {
    Real value;
    u32 place;
};

// Adds this lane's term of each of its team's nonzeros. The whole warp calls this.
DEVICE void add_in_turns(Real* sums, const Term* staged, bool has_terms, int team_size) {
#pragma unroll 1
    for (const Term* end = staged + team_size; staged < end; staged += SMALLEST_TEAM) {
        Term terms[SMALLEST_TEAM];
#pragma unroll
        for (int turn = 0; turn < SMALLEST_TEAM; ++turn) terms[turn] = staged[turn];
#pragma unroll
        for (int turn = 0; turn < SMALLEST_TEAM; ++turn) {
            if (has_terms) sums[terms[turn].place] += terms[turn].value;
            __syncwarp();
        }
    }
}

template <int N>
DEVICE void copy_by(const Real* source, u32 count, Real* target) {
    using Values = Vector<Real, N>;
#pragma unroll 1
    for (u32 k = threadIdx.x % WARP; k < count / N; k += WARP) {
        const Values values = source ? reinterpret_cast<const Values*>(source)[k] : Values();
        reinterpret_cast<Values*>(target)[k] = values;
    }
}

// The warp copies `count` values, or writes zeros if `source` is null.
DEVICE void copy(const Real* source, u32 count, bool is_aligned, Real* target) {
    if (is_aligned) {
        copy_by<16 / sizeof(Real)>(source, count, target);
    } else {
        copy_by<1>(source, count, target);
    }
}

// A team of `team_size` lanes, at least spec.nnz, owns one part of one row, and sums it in shared
// memory if `is_on_chip`, else in the result.
struct Teams {
    int team_size, n_parts;
    bool is_on_chip;
};

// Each lane draws the column of one nonzero; the team then adds those columns in turn.
// `parts` is contiguous, and holds the rows of one part after those of another.
extern "C" __global__ void __launch_bounds__(WARPS * WARP, 6)
sparse_csr(SparseSpec spec, CsrRows X, i64 offset, Teams plan, Real scale, Matrix<Real> parts) {
    const int team_size = plan.team_size, n_parts = plan.n_parts;
    const bool is_on_chip = plan.is_on_chip, is_aligned = parts.is_aligned;
    const int warp = threadIdx.x / WARP, lane = threadIdx.x % WARP, member = lane % team_size;
    const int m = spec.n_components, n_teams = WARP / team_size, team = lane / team_size;
    const i64 first_team = thread_in_grid() / WARP * n_teams;
    const int teams_here = parts.rows_from(first_team, n_teams);
    if (teams_here <= 0) return;

    // Shared memory holds the staged terms of every warp, and then the sums of every team.
    const int n_staged = spec.nnz * STAGE_PITCH;
    Term* staged = shared_memory<Term>() + warp * n_staged;
    const u32 first_sum = is_on_chip ? 2 * WARPS * n_staged + warp * n_teams * m : 0;
    const u32 own_sums = first_sum + team * m;
    Real* out = parts.row(first_team);
    copy(nullptr, teams_here * m, is_aligned, is_on_chip ? shared_memory<Real>() + first_sum : out);

    i64 start = 0, end = 0;
    if (team < teams_here) {
        const i64 part = n_parts > 1 ? (first_team + team) / X.n_rows : 0;
        const i64 row = first_team + team - part * X.n_rows;
        start = X.start(row);
        end = X.end(row);
        if (n_parts > 1) {
            const i64 share = (end - start + n_parts - 1) / n_parts;
            start += part * share;
            end = min(end, start + share);
        }
    }
    for (; __any_sync(ALL_LANES, start < end); start += team_size) {
        const i64 k = start + member;
        const Real value = k < end ? scale * X.data[k] : 0;  // Lanes past the end add zeros.
        const u64 column = k < end ? offset + X.column(k) : 0;
        for_each_entry(spec, column, [&](int slot, int row, float weight) {
            staged[slot * STAGE_PITCH + lane] = {weight * value, own_sums + row};
        });
        __syncwarp();
        const bool has_terms = member < spec.nnz && start < end;
        const Term* own = staged + min(member, spec.nnz - 1) * STAGE_PITCH + lane - member;
        if (is_on_chip) {  // Two copies, so that each knows its address space.
            add_in_turns(shared_memory<Real>(), own, has_terms, team_size);
        } else {
            add_in_turns(out, own, has_terms, team_size);
        }
    }
    if (is_on_chip) copy(shared_memory<Real>() + first_sum, teams_here * m, is_aligned, out);
}

// The nonzeros are cut at each multiple of `length`. A piece that starts at least `length` into its
// row belongs to the row's tail; the others are left empty, with -1 as their owner. This fills in
// `head_ends`, the bounds of `pieces`, and `owners`.
extern "C" __global__ void cut_tails(CsrRows X, i64 length, void* head_ends, CsrRows pieces,
                                     i64* owners) {
    const i64 k = thread_in_grid(), start = k * length;
    const auto write = [&](const void* array, i64 value) {
        if (X.is_wide) static_cast<i64*>(const_cast<void*>(array))[k] = value;
        if (!X.is_wide) static_cast<int*>(const_cast<void*>(array))[k] = int(value);
    };
    if (k < X.n_rows) {
        write(head_ends, min(X.end(k), (X.start(k) + 2 * length - 1) / length * length));
    }
    if (k >= pieces.n_rows) return;
    const i64 row = X.row_of(start);
    const bool is_tail = start - X.start(row) >= length;
    write(pieces.starts, start);
    write(pieces.ends, is_tail ? min(start + length, X.end(row)) : start);
    owners[k] = is_tail ? row : -1;
}

// The block of the first piece of a tail adds the sketches of all its pieces to their row.
extern "C" __global__ void add_tails(Matrix<const Real> tails, const i64* __restrict__ owners,
                                     CsrRows X, i64 length, Matrix<Real> out) {
    const i64 first = blockIdx.x, row = owners[first];
    if (row < 0 || owners[first - 1] == row) return;
    const i64 end = (X.end(row) + length - 1) / length;
    for (int output = threadIdx.x; output < out.width; output += blockDim.x) {
        Real total = 0;
#pragma unroll 8
        for (i64 piece = first; piece < end; ++piece) total += tails.row(piece)[output];
        out.row(row)[output] += total;
    }
}

// For columns too long to draw in registers: adds the nonzeros from `first` to `end`, whose
// entries are stored, to `out`. A block takes a row at a time.
extern "C" __global__ void sparse_csr_stored(CsrRows X, i64 first, i64 end,
                                             const int* __restrict__ rows,
                                             const float* __restrict__ weights, int nnz, Real scale,
                                             Matrix<Real> out) {
    for (i64 row = X.row_of(first) + blockIdx.x; row < X.n_rows; row += gridDim.x) {
        if (X.start(row) >= end) return;
        Real* y = out.row(row);
        for (i64 k = max(first, X.start(row)), stop = min(end, X.end(row)); k < stop; ++k) {
            const Real value = scale * X.data[k];
            const i64 origin = (k - first) * nnz;
#pragma unroll 1
            for (int slot = threadIdx.x; slot < nnz; slot += blockDim.x) {
                y[rows[origin + slot]] += weights[origin + slot] * value;
            }
            __syncthreads();
        }
    }
}
