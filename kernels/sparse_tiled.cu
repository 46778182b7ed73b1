// A sparse sketch of many dense rows. X is read once, and nothing is added atomically.
//
// A block takes PANEL_ROWS rows, a tile of columns at a time. Each thread owns two sums for all of
// those rows, in registers. For each it walks a list of the tile's columns, which lists.cu has
// packed and interleaved across the warp. One block loads while its neighbour on the SM sums.
// With few outputs, several threads share one; with many, each group of them has its own block.
#include "panel.cuh"

constexpr int MAX_THREADS = 512;
constexpr int SUMS = 2;  // For each thread.

// Copies a tile to the panel. A thread moves four columns of one piece at a time: neighbours where
// vector loads are possible, and otherwise eight apart, so that each load still fills its sectors.
// Column c goes to position c ^ (c / 4 % 2), which keeps the stores free of bank conflicts.
template <bool IS_ALIGNED>
DEVICE void load_tile(const Input* X, i64 pitch, int n_rows, int width, Piece* panel) {
    constexpr int STRIDE = IS_ALIGNED ? 1 : WARP / PIECES;
#pragma unroll 1
    for (int left = 0; left < width; left += blockDim.x) {
        const u32 thread = fresh_thread_index(), own = thread % PIECES, lane = thread % WARP;
        const int column = left + (IS_ALIGNED ? thread - own : thread - lane + lane / PIECES);
        if (column >= width) break;
        Quad<Input> quads[PIECE_ROWS];
        const Input* source = X + min(own * PIECE_ROWS, n_rows - 1) * pitch + column;
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) {
            if (IS_ALIGNED) {
                quads[r] = *reinterpret_cast<const Quad<Input>*>(source);
            } else {
#pragma unroll
                for (int i = 0; i < 4; ++i) {
                    quads[r].at[i] = column + i * STRIDE < width ? source[i * STRIDE] : Input();
                }
            }
            if (own * PIECE_ROWS + r + 1 < n_rows) source += pitch;  // Else the last row repeats.
        }
#pragma unroll 1  // Transposing all four at once would take registers that the sums need.
        for (int i = 0; i < 4; ++i) {
            Piece piece;
#pragma unroll
            for (int r = 0; r < PIECE_ROWS; ++r) piece.at[r] = widen(shift(quads[r]));
            panel[((column + i * STRIDE) ^ (column >> 2 & 1)) * PIECES + own] = piece;
        }
    }
}

// One step of a list: two entries of 16 bits, each a position below a sign.
struct Step {
    u32 entries;
    Vector<float, 2> weights;
};

DEVICE Step read_step(const u32* entries, const Vector<float, 2>* weights, u32 step) {
    const u32 place = step * WARP + threadIdx.x % WARP;
    return {entries[place], WEIGHTED ? weights[place] : Vector<float, 2>()};
}

DEVICE void take_step(Piece (&sums)[PIECES], const Piece* panel, const Step& step) {
    const float first = WEIGHTED ? step.weights.at[0] : flip(1.0f, step.entries << 16);
    const float second = WEIGHTED ? step.weights.at[1] : flip(1.0f, step.entries);
    add_column(sums, panel, step.entries & 0x7FFF, first);
    add_column(sums, panel, step.entries >> 16 & 0x7FFF, second);
}

// `out` has shape (parts, n_rows, n_components), where a part is `tiles_per_part` tiles.
// `bounds` holds the first step of each list, by tile, group, warp and sum.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, LARGE_BLOCKS)
sparse_tiled(const Input* __restrict__ X, i64 pitch, i64 n_rows, int width, bool is_aligned,
             const u32* __restrict__ bounds, const u32* __restrict__ entries,
             const Vector<float, 2>* __restrict__ weights, int tile_width, int n_tiles,
             int tiles_per_part, u32 n_groups, int n_components, int n_sharers, Real scale,
             Real* __restrict__ out) {
    Piece* panel = shared_memory<Piece>();
    const int group = blockIdx.x % n_groups;
    const i64 first_row = i64(blockIdx.x / n_groups) * PANEL_ROWS;
    const int rows_here = int(min(n_rows - first_row, i64(PANEL_ROWS)));
    const int first_tile = blockIdx.y * tiles_per_part;
    const int end_tile = min(first_tile + tiles_per_part, n_tiles);
    X += first_row * pitch;

    // Lists are padded with these two columns of zeros.
    if (threadIdx.x < 2 * PIECES) panel[tile_width * PIECES + threadIdx.x] = Piece();
    Piece sums[SUMS][PIECES] = {};
    for (int tile = first_tile; tile < end_tile; ++tile) {
        const int first = tile * tile_width, count = min(tile_width, width - first);
        if (is_aligned) {
            load_tile<true>(X + first, pitch, rows_here, count, panel);
        } else {
            load_tile<false>(X + first, pitch, rows_here, count, panel);
        }
        const u32 owner = (tile * n_groups + group) * blockDim.x + fresh_thread_index();
        const u32* own_bounds = bounds + owner / WARP * SUMS;
        const u32 ends[SUMS] = {own_bounds[1], own_bounds[2]};
        u32 step = own_bounds[0];
        Step next = read_step(entries, weights, step);
        __syncthreads();
#pragma unroll
        for (int sum = 0; sum < SUMS; ++sum) {
#pragma unroll 1
            while (step < ends[sum]) {
                const Step current = next;
                if (++step < ends[SUMS - 1]) next = read_step(entries, weights, step);
                take_step(sums[sum], panel, current);
            }
        }
        __syncthreads();
    }

    // Passing through shared memory undoes the rotation, and joins the sharers of an output.
    const int n_sums = SUMS * blockDim.x;
#pragma unroll
    for (int sum = 0; sum < SUMS; ++sum) {
#pragma unroll
        for (int k = 0; k < PIECES; ++k) {
            panel[rotated(k) * n_sums + sum * blockDim.x + threadIdx.x] = sums[sum][k];
        }
    }
    __syncthreads();
    const int n_outputs = min(n_sums, n_components - group * n_sums);
    out += (blockIdx.y * n_rows + first_row) * n_components + group * n_sums;
#pragma unroll 1
    for (int item = threadIdx.x; item < PIECES * n_outputs; item += blockDim.x) {
        const int k = item / n_outputs, output = item - k * n_outputs;
        Piece total = {};
#pragma unroll 1
        for (int sharer = 0; sharer < n_sharers; ++sharer) {
            const Piece piece = panel[k * n_sums + sharer * n_outputs + output];
#pragma unroll
            for (int r = 0; r < PIECE_ROWS; ++r) total.at[r] += piece.at[r];
        }
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) {
            const int row = k * PIECE_ROWS + r;
            if (row < rows_here) out[row * n_components + output] = scale * total.at[r];
        }
    }
}
