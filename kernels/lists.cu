// Packs a matrix's entries into the rounds that sparse_tiled.cu walks.
//
// An entry may be taken while its tile is in the ring. So a lane with too many entries in one tile
// catches up during the next ones, and few places in a round are padding.
// Variants: PIECES=1|4
#include "lists.cuh"

constexpr int PARTNER = 4;           // Lanes l and l ^ 4 read the same banks; see panel.cuh.
constexpr int FEWEST_TAKERS = 24;    // A round that is not yet due must be three quarters full.
constexpr int NONE = 0x7FFFFFFF;

// Columns come in segments, which are packed side by side. Each lane has ROUND queues in each.
struct Queues {
    int nnz, n_walkers, n_tiles, segment_tiles;
};

// The queue of each entry: by segment, walker, lane, sum and, with two turns, parity.
extern "C" __global__ void find_queues(Layout layout, Queues queues, const int* __restrict__ rows,
                                       int n_entries, int* __restrict__ numbers) {
    const i64 k = thread_in_grid();
    if (k >= n_entries) return;
    const int column = int(k) / queues.nnz, span = WARP / layout.n_sharers, run = rows[k] / span;
    const int segment = column / (layout.tile_width * queues.segment_tiles);
    const int lane = rows[k] % span + column / 2 % layout.n_sharers * span;
    const int queue = run % SET_SUMS * TURNS + position_of(column) % TURNS;
    numbers[k] = ((segment * queues.n_walkers + run / SET_SUMS) * WARP + lane) * ROUND + queue;
}

struct Queue {
    int next, end, column;

    DEVICE void look(const i64* order, int nnz) {
        column = next < end ? int(order[next]) / nnz : NONE;
    }
};

// A warp packs one walker's rounds in one segment. `order` has the entries sorted by queue, and
// `starts` where each queue begins in it. A first pass, without `lists`, writes only `lengths`.
extern "C" __global__ void __launch_bounds__(WARP)
pack_lists(Layout layout, Queues queues, const i64* __restrict__ order,
           const i64* __restrict__ starts, const float* __restrict__ weights, int* lengths,
           Lists lists) {
    const int lane = threadIdx.x, walker = blockIdx.x % queues.n_walkers;
    const int first_tile = blockIdx.x / queues.n_walkers * queues.segment_tiles;
    const int end_tile = min(first_tile + queues.segment_tiles, queues.n_tiles);
    const u32 ring_width = layout.n_slots * layout.tile_width;
    Queue own[ROUND];
#pragma unroll
    for (int q = 0; q < ROUND; ++q) {
        const i64* start = starts + thread_in_grid() * ROUND + q;
        own[q] = {int(start[0]), int(start[1])};
        own[q].look(order, queues.nnz);
    }

    for (int tile = first_tile; tile < end_tile; ++tile) {
        const int arrived = (tile + 1) * layout.tile_width, cell = walker * queues.n_tiles + tile;
        const int due = tile + 1 == end_tile ? arrived : arrived - ring_width + layout.tile_width;
        int n_rounds = 0;
        for (;; ++n_rounds) {
            int oldest = NONE, n_takers = 0;
#pragma unroll
            for (int q = 0; q < ROUND; ++q) {
                oldest = min(oldest, own[q].column);
                n_takers += __popc(__ballot_sync(ALL_LANES, own[q].column < arrived));
            }
            if (!__any_sync(ALL_LANES, oldest < due) && n_takers < ROUND * FEWEST_TAKERS) break;

            Vector<u32, 2> entries = {};
            Quad<float> taken_weights = {};
#pragma unroll
            for (int turn = 0; turn < ROUND; ++turn) {
                Queue &even = own[turn - turn % TURNS], &odd = own[turn | (TURNS - 1)];
                bool is_odd = false;
                if (TURNS == 2) {  // Partners take opposite parities, whichever way is more urgent.
                    const auto urgency = [&](const Queue& queue) {
                        const i64 age = queue.column < arrived ? arrived - queue.column : 0;
                        return age * age + (age > 0) * ring_width * layout.tile_width +
                               (i64(queue.column < due) << 32);
                    };
                    const i64 leaning = urgency(odd) - urgency(even);
                    const i64 other = __shfl_xor_sync(ALL_LANES, leaning, PARTNER);
                    is_odd = leaning == other ? lane & PARTNER : leaning > other;
                }
                Queue queue = is_odd ? odd : even;
                u32 entry = ring_width + is_odd;
                if (queue.column < arrived) {
                    const float weight = taken_weights.at[turn] = weights[order[queue.next++]];
                    entry = position_of(queue.column % ring_width) | (weight < 0) << 15;
                    queue.look(order, queues.nnz);
                }
                if (is_odd) odd = queue;
                if (!is_odd) even = queue;
                entries.at[turn / 2] |= entry << turn % 2 * 16;
            }
            if (!lists.entries) continue;
            const int place = (lists.bounds[cell] + n_rounds) * WARP + lane;
            lists.entries[place] = entries;
            if (lists.weights) lists.weights[place] = taken_weights;
        }
        if (lengths && lane == 0) lengths[cell] = n_rounds;
    }
}
