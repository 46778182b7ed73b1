// A sparse sketch of rows too long for stored lists. Each draw serves PIECE_ROWS rows.
//
// A block keeps the sums of those rows in shared memory. A thread draws a column, and adds one of
// its entries in each round. Threads that want the same sum bid for it with an integer atomic, and
// the losers try again, so the order of additions is the same in every run. Each warp draws its
// next columns in a different round, while the others keep the shared memory busy.
// Variants: WEIGHTED=0|1 DRAWN=8
// Variants: WEIGHTED=0 DRAWN=0
#include "columns.cuh"
#include "panel.cuh"

constexpr int MAX_THREADS = WEIGHTED ? 512 : 1024;  // Weights take 16 more registers.
// DRAWN is the length of a column, or 0 for one longer than HELD, which is read from memory.
constexpr int HELD = 8;
constexpr int SLOTS = DRAWN ? DRAWN : HELD;

// The entries that a thread has yet to add, and the values of their column.
struct Pending {
    u32 slots = 0;           // A bit for each entry.
    Quad<u32> entries = {};  // Of 16 bits each: a place above a sign.
    Quad<float> weights[2] = {};
    Input values[PIECE_ROWS] = {};

    DEVICE void set(int slot, u32 place, float weight, bool is_wanted) {
        const u32 entry = place << 1 | __float_as_uint(weight) >> 31;
        u32& pair = entries.at[slot / 2];
        pair = slot % 2 ? __byte_perm(pair, entry, 0x5410) : entry;
        weights[slot / 4].at[slot % 4] = weight;
        if (is_wanted) slots |= 1 << slot;
    }
    DEVICE u32 entry(u32 slot) const { return pick(entries, slot / 2) >> slot % 2 * 16; }
    DEVICE float weight(u32 slot) const {
        const float low = pick(weights[0], slot), high = pick(weights[1], slot);
        return slot < 4 ? low : high;
    }
};

// Any strides will do, so a tall matrix is read as it lies.
struct Strided {
    const Input* data;
    i64 row_stride, column_stride, n_rows, width;
};

// The entries of each column of X, unless they are drawn.
struct Stored {
    const int* rows;
    const float* weights;
};

// A block has one part of the columns, and one group of the outputs. Its threads spread over
// `n_copies` of those, a power of two, so that few bids are contested.
struct Batched {
    int part_width, n_groups, group_width, n_copies;
};

// The grid is (bands of rows * n_groups, parts), and `out` has shape (parts, n_rows, n_components).
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
sparse_batched(SparseSpec spec, Strided X, i64 offset, Stored stored, Batched plan, Real scale,
               Real* __restrict__ out) {
    const int n_sums = plan.group_width * plan.n_copies;
    Piece* sums = shared_memory<Piece>();
    const auto bid = [&](u32 place) -> u32& { return shared_memory<u32>()[4 * n_sums + place]; };
    for (int k = threadIdx.x; k < n_sums; k += blockDim.x) {
        sums[k] = Piece();
        bid(k) = 0;
    }
    const i64 first_row = i64(blockIdx.x / plan.n_groups) * PIECE_ROWS;
    const i64 first_column = i64(blockIdx.y) * plan.part_width;
    const int rows_here = int(min(X.n_rows - first_row, i64(PIECE_ROWS)));
    const int width = int(min(X.width - first_column, i64(plan.part_width)));
    const u32 first_output = blockIdx.x % plan.n_groups * plan.group_width;
    const u32 own_copy = threadIdx.x % plan.n_copies * plan.group_width;
    const Input* x = X.data + first_row * X.row_stride + first_column * X.column_stride;
    // Telling the compiler what the matrix can be drops the code for the others.
    if (DRAWN) spec.nnz = DRAWN;
    spec.weights = WEIGHTED ? GAUSSIAN : spec.weights == SIGN ? SIGN : ONE;

    Pending next;
    const auto draw = [&](int column, int first_slot) {
        next.slots = 0;
        if (column >= width) return;
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) {
            next.values[r] = x[column * X.column_stride + min(r, rows_here - 1) * X.row_stride];
        }
        const auto set = [&](int slot, u32 row, float weight) {
            const u32 output = row - first_output;
            next.set(slot, own_copy + output, weight, output < plan.group_width);
        };
        if (DRAWN) return for_each_entry<HELD>(spec, offset + first_column + column, set);
        const i64 origin = (first_column + column) * spec.nnz + first_slot;
#pragma unroll
        for (int slot = 0; slot < HELD; ++slot) {
            if (first_slot + slot >= spec.nnz) break;
            set(slot, stored.rows[origin + slot], stored.weights[origin + slot]);
        }
    };

    // One round, after a barrier. The whole block calls this.
    Pending own;
    u32 ticket = threadIdx.x;
    const auto try_to_add = [&](bool is_bidding, u32 slot, u32 entry) {
        // Later rounds outbid earlier ones, so bids need no clearing. Precedence alternates.
        ticket = (ticket + MAX_THREADS) ^ (MAX_THREADS - 1);
        const u32 place = entry >> 1 & 0x7FFF;
        if (is_bidding) atomicMax(&bid(place), ticket);
        __syncthreads();
        if (!is_bidding || bid(place) != ticket) return;
        const float weight = WEIGHTED ? own.weight(slot) : with_sign(1.0f, entry);
        Piece sum = sums[place];
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) sum.at[r] += weight * widen(own.values[r]);
        sums[place] = sum;
        own.slots ^= 1 << slot;
    };

    // A step adds what the step before it drew, and draws from `left` and `first_slot` on.
    const int drawing_round = threadIdx.x / WARP % SLOTS;
#pragma unroll 1
    for (int left = 0, first_slot = 0;;) {
        own = next;
        Quad<u32> queue = own.entries;
#pragma unroll 1
        for (int slot = 0; slot < SLOTS; ++slot) {
            __syncthreads();
            try_to_add(own.slots & 1 << slot, slot, queue.at[0]);
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                queue.at[k] = __funnelshift_r(queue.at[k], queue.at[min(k + 1, 3)], 16);
            }
            if (slot == drawing_round) draw(left + fresh_thread_index(), first_slot);
        }
#pragma unroll 1
        while (__syncthreads_or(own.slots)) {
            u32 slot = 0, entry = 0;
            if (own.slots) entry = own.entry(slot = 31 - __clz(own.slots));
            try_to_add(own.slots, slot, entry);
        }
        if (left >= width) break;
        if (DRAWN || (first_slot += HELD) >= spec.nnz) first_slot = 0, left += blockDim.x;
    }

    const int lanes = min(plan.n_copies, WARP), member = threadIdx.x % lanes;
    const int n_outputs = min(plan.group_width, spec.n_components - int(first_output));
    out += (blockIdx.y * X.n_rows + first_row) * spec.n_components + first_output;
#pragma unroll 1
    for (int first = 0; first < n_outputs; first += blockDim.x / lanes) {
        const int output = first + threadIdx.x / lanes;
        Piece total = {};
#pragma unroll 1
        for (int copy = member; copy < plan.n_copies && output < n_outputs; copy += lanes) {
            const Piece sum = sums[copy * plan.group_width + output];
#pragma unroll
            for (int r = 0; r < PIECE_ROWS; ++r) total.at[r] += sum.at[r];
        }
        sum_over_lanes(total.at, lanes);
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) {
            if (r >= rows_here || output >= n_outputs || member) break;
            out[r * spec.n_components + output] = scale * total.at[r];
        }
    }
}
