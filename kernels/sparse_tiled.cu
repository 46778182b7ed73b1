// A sparse sketch of many dense rows. X is read once, and nothing is added atomically.
//
// A block takes PANEL_ROWS rows, a tile of columns at a time. Each thread owns two sums for all of
// those rows, in registers. For each it walks a list of the tile's columns, which lists.cu has
// packed and interleaved across the warp. One block loads while its neighbour on the SM sums.
// With few outputs, several threads share one; with many, each group of them has its own block.
// Variants: WEIGHTED=0|1
#include "lists.cuh"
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

DEVICE Step read_step(const Lists& lists, u32 step) {
    const auto* entries = reinterpret_cast<const u32*>(lists.entries);
    const auto* weights = reinterpret_cast<const Vector<float, 2>*>(lists.weights);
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
extern "C" __global__ void __launch_bounds__(MAX_THREADS, LARGE_BLOCKS)
sparse_tiled(Matrix<const Input> X, Lists lists, Layout layout, int n_tiles, int tiles_per_part,
             Real scale, Real* __restrict__ out) {
    Piece* panel = shared_memory<Piece>();
    const int tile_width = layout.tile_width, n_components = layout.n_components;
    const u32 n_groups = layout.n_groups;
    const int group = blockIdx.x % n_groups;
    const i64 first_row = i64(blockIdx.x / n_groups) * PANEL_ROWS;
    const int rows_here = X.rows_from(first_row, PANEL_ROWS);
    const int first_tile = blockIdx.y * tiles_per_part;
    const int end_tile = min(first_tile + tiles_per_part, n_tiles);
    const Input* x = X.row(first_row);

    // Lists are padded with these two columns of zeros.
    if (threadIdx.x < 2 * PIECES) panel[tile_width * PIECES + threadIdx.x] = Piece();
    Piece sums[SUMS][PIECES] = {};
    for (int tile = first_tile; tile < end_tile; ++tile) {
        const int first = tile * tile_width, count = min(tile_width, int(X.width) - first);
        if (X.is_aligned) {
            load_tile<true>(x + first, X.pitch, rows_here, count, panel);
        } else {
            load_tile<false>(x + first, X.pitch, rows_here, count, panel);
        }
        const u32 owner = (tile * n_groups + group) * blockDim.x + fresh_thread_index();
        const int* own_bounds = lists.bounds + owner / WARP * SUMS;
        const int ends[SUMS] = {own_bounds[1], own_bounds[2]};
        int step = own_bounds[0];
        Step next = read_step(lists, step);
        __syncthreads();
#pragma unroll
        for (int sum = 0; sum < SUMS; ++sum) {
#pragma unroll 1
            while (step < ends[sum]) {
                const Step current = next;
                if (++step < ends[SUMS - 1]) next = read_step(lists, step);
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
    out += (blockIdx.y * X.n_rows + first_row) * n_components + group * n_sums;
#pragma unroll 1
    for (int item = threadIdx.x; item < PIECES * n_outputs; item += blockDim.x) {
        const int k = item / n_outputs, output = item - k * n_outputs;
        Piece total = {};
#pragma unroll 1
        for (int sharer = 0; sharer < layout.n_sharers; ++sharer) {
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
