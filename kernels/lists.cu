// Packs stored entries into the lists that sparse_tiled.cu walks: one pass measures, one fills.
//
// A thread stands for one sum in one tile. The block marks in a bitmap which columns feed each of
// its outputs, which orders them without a sort, and each thread takes its share of its output's.
// The 32 lists of a warp are padded to the longest. One lane of each pair of partners has its even
// positions at the front and its odd ones at the back, and the other the reverse, so they clash
// only where the pair has more of one parity than the list is long.
#include "lists.cuh"

constexpr int MAX_THREADS = 256;
constexpr int PARTNER = 4;  // Lanes l and l ^ 4 read the same banks of a panel; see panel.cuh.

// Where a column lies in the panel, and the reverse.
DEVICE u32 exchange(u32 column) { return column ^ (column >> 2 & 1); }

// Visits in order the positions of one parity that feed an output.
struct Cursor {
    const u32* word;  // Those of one output lie blockDim.x apart.
    u32 bits, first_position;

    DEVICE u32 next() {
        while (!bits) {
            word += blockDim.x;
            bits = *word;
            first_position += 64;
        }
        const u32 position = first_position + 2 * (__ffs(bits) - 1);
        bits &= bits - 1;
        return position;
    }
};

struct List {
    int number, output, first_column;
    int skipped[2], counts[2];  // By parity: the entries of earlier sharers, and its own.
    Cursor cursors[2];

    // The grid is (sums of all groups / blockDim.x, tiles). The whole block calls this.
    DEVICE List(const Layout& layout, const int* rows, int width, int nnz) {
        const int m = layout.n_components, sum = blockIdx.x * blockDim.x + threadIdx.x;
        const int half = sum / layout.threads, group = blockIdx.y * layout.n_groups + half / 2;
        number = (group * layout.threads + sum % layout.threads) / WARP * 2 + half % 2;
        output = sum % m;
        first_column = blockIdx.y * layout.tile_width;

        u32* bitmap = shared_memory<u32>();  // By parity, word and output.
        const int n_words = (layout.tile_width + 63) / 64;
        for (int word = 0; word < 2 * n_words; ++word) bitmap[word * blockDim.x + threadIdx.x] = 0;
        __syncthreads();
        const int n_entries = min(layout.tile_width, width - first_column) * nnz;
        const int first_output = blockIdx.x * blockDim.x % m;
#pragma unroll 4
        for (int k = threadIdx.x; k < n_entries; k += blockDim.x) {
            const int row = rows[first_column * nnz + k];
            const int slot = row - first_output + (row < first_output ? m : 0);
            if (slot >= blockDim.x) continue;
            const u32 position = exchange(k / nnz), word = position % 2 * n_words + position / 64;
            atomicOr(&bitmap[word * blockDim.x + slot], 1u << (position / 2 % 32));
        }
        __syncthreads();

        const int sharer = sum / m, n_sharers = layout.n_sharers;
#pragma unroll
        for (u32 parity = 0; parity < 2; ++parity) {
            const u32* words = bitmap + parity * n_words * blockDim.x + threadIdx.x % m;
            int total = 0;
            for (int word = 0; word < n_words; ++word) total += __popc(words[word * blockDim.x]);
            if (sharer >= n_sharers) total = 0;
            // Opposite orders, so that the two remainders fall on different sharers.
            const int turn = parity ? n_sharers - 1 - sharer : sharer;
            skipped[parity] = total * turn / n_sharers;
            counts[parity] = total * (turn + 1) / n_sharers - skipped[parity];
            cursors[parity] = {words, words[0], parity};
        }
    }
};

// The steps, of two entries each, that every list needs.
extern "C" __global__ void __launch_bounds__(MAX_THREADS)
measure_lists(Layout layout, const int* __restrict__ rows, int width, int nnz,
              int* __restrict__ lengths) {
    const List list(layout, rows, width, nnz);
    int longest = list.counts[0] + list.counts[1];
#pragma unroll
    for (int step = 1; step < WARP; step *= 2) {
        longest = max(longest, __shfl_xor_sync(ALL_LANES, longest, step));
    }
    if (threadIdx.x % WARP == 0) lengths[list.number] = (longest + 1) / 2;
}

extern "C" __global__ void __launch_bounds__(MAX_THREADS)
fill_lists(Layout layout, const int* __restrict__ rows, const float* __restrict__ weights,
           int width, int nnz, Lists lists) {
    List list(layout, rows, width, nnz);
    const int first_step = lists.bounds[list.number];
    const int length = 2 * (lists.bounds[list.number + 1] - first_step);
    const int lane = threadIdx.x % WARP;
    const int partner_evens = __shfl_xor_sync(ALL_LANES, list.counts[0], PARTNER);
    const int partner_odds = __shfl_xor_sync(ALL_LANES, list.counts[1], PARTNER);
#pragma unroll
    for (int parity = 0; parity < 2; ++parity) {
#pragma unroll 1
        for (int k = 0; k < list.skipped[parity]; ++k) list.cursors[parity].next();
    }
#pragma unroll 1
    for (int k = 0; k < length; ++k) {
        const int mirrored = length - 1 - k;
        u32 position;
        float weight = 0;
        if (k < list.counts[0] || mirrored < list.counts[1]) {
            position = k < list.counts[0] ? list.cursors[0].next() : list.cursors[1].next();
            int entry = (list.first_column + exchange(position)) * nnz;
            while (rows[entry] != list.output) ++entry;
            weight = weights[entry];
        } else {  // Padding names whichever column of zeros suits the partner.
            const bool is_odd = mirrored < partner_evens || (k >= partner_odds && lane & PARTNER);
            position = layout.tile_width + is_odd;
        }
        const int place = lane & PARTNER ? mirrored : k;
        const int cell = ((first_step + place / 2) * WARP + lane) * 2 + place % 2;
        lists.entries[cell] = position | (weight < 0) << 15;
        if (lists.weights) lists.weights[cell] = weight;
    }
}
