// A sparse sketch of many dense rows. X is read once, and nothing is added atomically.
//
// A block takes PANEL_ROWS rows, a tile of columns at a time, and the next tile waits in registers
// while this one is summed. Each thread owns two sums for all of those rows. For each it walks a
// list of the tile's columns, which lists.py has packed and interleaved across the warp.
// With few outputs, several threads share one; with many, each group of them has its own block.
#include "panel.cuh"

constexpr int MAX_THREADS = 512;
constexpr int SUMS = 2;   // For each thread.
constexpr int LOADS = 2;  // Quads of a piece, for each thread: a tile is 2 * blockDim.x wide at most.

struct Tile {
    Quad<Input> quads[LOADS][PIECE_ROWS];
};

DEVICE int first_column(int load) { return (threadIdx.x + load * blockDim.x) / PIECES * 4; }

// X points at this thread's piece of the rows, of which `n_rows` exist.
DEVICE void fetch(Tile& tile, const Input* X, i64 pitch, int n_rows, int width, bool is_aligned) {
#pragma unroll
    for (int r = 0; r < PIECE_ROWS; ++r) {
#pragma unroll
        for (int load = 0; load < LOADS; ++load) {
            tile.quads[load][r] =
                load_quad(X + r * pitch, first_column(load), r < n_rows ? width : 0, is_aligned);
        }
    }
}

// Column c goes to position c ^ (c / 4 % 2), which keeps these stores free of bank conflicts.
DEVICE void transpose(const Tile& tile, int tile_width, Piece* panel) {
#pragma unroll
    for (int load = 0; load < LOADS; ++load) {
        const int column = first_column(load);
        if (column >= tile_width) break;
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            Piece piece;
#pragma unroll
            for (int r = 0; r < PIECE_ROWS; ++r) piece.at[r] = widen(tile.quads[load][r].at[i]);
            panel[(column + (i ^ (column / 4 % 2))) * PIECES + rotated(0)] = piece;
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
// `bounds` holds the first step of each list, by group, warp, tile and sum.
extern "C" __global__ void __launch_bounds__(MAX_THREADS)
sparse_tiled(const Input* __restrict__ X, i64 pitch, i64 n_rows, int width, bool is_aligned,
             const u32* __restrict__ bounds, const u32* __restrict__ entries,
             const Vector<float, 2>* __restrict__ weights, int tile_width, int tiles_per_part,
             int n_groups, int n_components, int n_sharers, Real scale, Real* __restrict__ out) {
    Piece* panel = shared_memory<Piece>();
    const int group = blockIdx.x % n_groups;
    const i64 first_row = i64(blockIdx.x / n_groups) * PANEL_ROWS;
    const int rows_here = int(min(n_rows - first_row, i64(PANEL_ROWS)));
    const int n_tiles = (width + tile_width - 1) / tile_width;
    const int first_tile = blockIdx.y * tiles_per_part;
    const int end_tile = min(first_tile + tiles_per_part, n_tiles);

    Tile waiting;
    const int own_row = rotated(0) * PIECE_ROWS;
    const auto fetch_tile = [&](int tile) {
        const int first = tile * tile_width, count = min(tile_width, width - first);
        const Input* corner = X + (first_row + own_row) * pitch + first;
        if (is_aligned) {  // One branch round all the loads, so that they are in flight together.
            fetch(waiting, corner, pitch, rows_here - own_row, count, true);
        } else {
            fetch(waiting, corner, pitch, rows_here - own_row, count, false);
        }
    };
    fetch_tile(first_tile);

    // Lists are padded with these two columns of zeros.
    if (threadIdx.x < 2 * PIECES) panel[tile_width * PIECES + threadIdx.x] = Piece();
    bounds += (group * blockDim.x + threadIdx.x) / WARP * n_tiles * SUMS;
    u32 step = bounds[first_tile * SUMS];
    Step next = read_step(entries, weights, step);
    Piece sums[SUMS][PIECES] = {};
    for (int tile = first_tile; tile < end_tile; ++tile) {
        const u32 ends[SUMS] = {bounds[tile * SUMS + 1], bounds[tile * SUMS + 2]};
        transpose(waiting, tile_width, panel);
        __syncthreads();
        if (tile + 1 < end_tile) fetch_tile(tile + 1);
#pragma unroll
        for (int sum = 0; sum < SUMS; ++sum) {
#pragma unroll 1
            while (step < ends[sum]) {
                const Step current = next;
                next = read_step(entries, weights, ++step);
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
