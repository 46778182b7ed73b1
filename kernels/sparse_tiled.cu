// A sparse sketch of many dense rows. X is read once, and nothing is added atomically.
//
// A block streams PANEL_ROWS rows through a ring of tiles in shared memory, while the next tile is
// on its way to registers. Each thread owns a few sums for all of those rows, also in registers,
// and adds to them the columns that lists.cu has packed for it. A band is the work for one panel of
// rows and one group of outputs. Blocks take equal runs of tiles, whether or not a band ends there.
// Variants: PIECES=4 SETS=1 WEIGHTED=0|1 BY_COLUMNS=0 ALIGNED=1
// Variants: PIECES=4 SETS=2 WEIGHTED=0 BY_COLUMNS=1 ALIGNED=0|1
// Variants: PIECES=1 SETS=4 WEIGHTED=0 BY_COLUMNS=0 ALIGNED=1
#include "tile.cuh"

constexpr int MAX_THREADS = 512;
// Loads return in order, so one that followed the next tile's would wait for all of that tile.
// These rounds of each set, which are all that most tiles have, are therefore loaded before it.
constexpr int EARLY_ROUNDS = (WEIGHTED || !ALIGNED) && SETS > 1 ? 1 : 4 / SETS;

struct Round {
    Vector<u32, 2> entries;
    Quad<float> weights;

    DEVICE void load(const Lists& lists, int number) {
        const u32 place = number * WARP + threadIdx.x % WARP;
        entries = lists.entries[place];
        if (WEIGHTED) weights = lists.weights[place];
    }

    DEVICE void add_to(Column (&sums)[SET_SUMS], const Piece* ring) const {
#pragma unroll
        for (int turn = 0; turn < ROUND; ++turn) {
            const u32 pair = entries.at[turn / 2], entry = turn % 2 ? pair >> 16 : pair;
            const float sign = flip(1.0f, turn % 2 ? pair : pair << 16);
            const float weight = WEIGHTED ? weights.at[turn] : sign;
            add_column(sums[turn / TURNS], ring, entry & 0x7FFF, weight);
        }
    }
};

// A step is one tile of one band. A group has `group_width` outputs.
struct Shares {
    i64 n_steps;
    int steps_per_block, n_tiles, n_groups, group_width;
};

// The part of the result that belongs to a band.
DEVICE Matrix<Real> band_of(const Matrix<Real>& out, const Shares& shares, u32 band) {
    const i64 first_row = i64(band / shares.n_groups) * PANEL_ROWS;
    const int first = band % shares.n_groups * shares.group_width;
    return {out.row(first_row) + first, out.pitch, out.rows_from(first_row, PANEL_ROWS),
            min(int(out.width) - first, shares.group_width), out.is_aligned};
}

// Writes one sum of each lane, and clears it. The whole warp calls this.
DEVICE void write_sums(Column& sums, int run, int n_sharers, Real scale, const Matrix<Real>& band) {
    undo_rotation(sums);
    const int span = WARP / n_sharers, lane = threadIdx.x % WARP, output = run * span + lane;
#pragma unroll 1
    for (int step = span; step < WARP; step *= 2) {
#pragma unroll
        for (int row = 0; row < PANEL_ROWS; ++row) {
            Real& sum = sums[row / PIECE_ROWS].at[row % PIECE_ROWS];
            sum += __shfl_xor_sync(ALL_LANES, sum, step);
        }
    }
    const int n_rows = lane < span && output < band.width ? int(band.n_rows) : 0;
    Real* target = band.data + output;
#pragma unroll
    for (int row = 0; row < PANEL_ROWS; ++row, target += band.pitch) {
        Real& sum = sums[row / PIECE_ROWS].at[row % PIECE_ROWS];
        if (row < n_rows) *target = scale * sum;
        sum = 0;
    }
}

// A block that begins inside a band writes its sums for that band to `rests`, of shape
// (blocks, PANEL_ROWS, group_width), and join_rests adds them to `out`.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
sparse_tiled(Matrix<const Input> X, Lists lists, Layout layout, Shares shares, Real scale,
             Matrix<Real> out, Real* rests) {
    Piece* ring = shared_memory<Piece>();
    const int ring_width = layout.n_slots * layout.tile_width, n_tiles = shares.n_tiles;
    if (threadIdx.x < 2 * PIECES) ring[ring_width * PIECES + threadIdx.x] = Piece();

    const i64 first_step = i64(blockIdx.x) * shares.steps_per_block;
    int steps_left = int(min(i64(shares.steps_per_block), shares.n_steps - first_step));
    u32 band = u32(first_step / n_tiles);
    int first_tile = int(first_step - i64(band) * n_tiles);
    // The rounds of a tile also take columns of the tiles before it.
    int tile = max(0, first_tile + 1 - layout.n_slots);

    Tile ahead;
    const auto fetch = [&](u32 band, int tile) {
        const int first = tile * layout.tile_width, width = int(BY_COLUMNS ? X.n_rows : X.width);
        const i64 first_row = i64(band / shares.n_groups) * PANEL_ROWS;
        ahead.fetch(X, first_row, first, min(layout.tile_width, width - first));
    };
    fetch(band, tile);
    Column sums[SETS][SET_SUMS] = {};

#pragma unroll 1
    for (; steps_left > 0; ++band, tile = first_tile = 0) {
        const int end_tile = min(first_tile + steps_left, n_tiles);
        steps_left -= end_tile - first_tile;
        const int warp = (band % shares.n_groups * blockDim.x + threadIdx.x) / WARP;
        const auto bound = [&](int set, int tile) {
            const int walker = warp * SETS + set;
            return lists.bounds[walker * n_tiles + min(max(tile, first_tile), n_tiles)];
        };
        int begins[SETS], ends[SETS];
#pragma unroll
        for (int set = 0; set < SETS; ++set) {
            begins[set] = bound(set, tile);
            ends[set] = bound(set, tile + 1);
        }

#pragma unroll 1
        for (int slot = tile % layout.n_slots; tile < end_tile; ++tile) {
            Round early[SETS][EARLY_ROUNDS];
            int next_ends[SETS];
#pragma unroll
            for (int set = 0; set < SETS; ++set) {
#pragma unroll
                for (int k = 0; k < EARLY_ROUNDS; ++k) {
                    if (begins[set] + k < ends[set]) early[set][k].load(lists, begins[set] + k);
                }
                next_ends[set] = bound(set, tile + 2);
            }
            __syncthreads();
            ahead.write(ring + slot * layout.tile_width * PIECES, layout.tile_width);
            if (++slot == layout.n_slots) slot = 0;
            // The bus bounds wide types, so their loads go first. The sums bound halves.
            if (sizeof(Input) == 2) __syncthreads();
            const bool is_last = tile + 1 == end_tile;
            if (!is_last || steps_left) fetch(band + is_last, is_last ? 0 : tile + 1);
            if (sizeof(Input) > 2) __syncthreads();
#pragma unroll
            for (int set = 0; set < SETS; ++set) {
#pragma unroll
                for (int k = 0; k < EARLY_ROUNDS; ++k) {
                    if (begins[set] + k < ends[set]) early[set][k].add_to(sums[set], ring);
                }
#pragma unroll 1
                for (int number = begins[set] + EARLY_ROUNDS; number < ends[set]; ++number) {
                    Round late;
                    late.load(lists, number);
                    late.add_to(sums[set], ring);
                }
                begins[set] = ends[set];
                ends[set] = next_ends[set];
            }
        }

        Matrix<Real> target = band_of(out, shares, band);
        if (first_tile > 0) {
            target.data = rests + i64(blockIdx.x) * PANEL_ROWS * shares.group_width;
            target.pitch = shares.group_width;
        }
#pragma unroll
        for (int k = 0; k < SETS * SET_SUMS; ++k) {
            const int run = fresh_thread_index() / WARP * SETS * SET_SUMS + k;
            write_sums(sums[k / SET_SUMS][k % SET_SUMS], run, layout.n_sharers, scale, target);
        }
    }
}

// blockIdx.y counts the bands inside which a block of sparse_tiled may begin. `lanes` lanes share
// a quad of one row's outputs.
extern "C" __global__ void join_rests(Shares shares, int lanes, const Real* __restrict__ rests,
                                      Matrix<Real> out) {
    const i64 length = shares.steps_per_block;
    const u32 band = max(blockIdx.y, u32((blockIdx.y + 1) * length / shares.n_tiles));
    const i64 first_step = i64(band) * shares.n_tiles;
    const int first = int(first_step / length) + 1;
    const int last = int((first_step + shares.n_tiles - 1) / length);
    const int item = int(thread_in_grid()) / lanes * 4, member = threadIdx.x % lanes;
    const int row = item / shares.group_width, column = item % shares.group_width;
    const Matrix<Real> target = band_of(out, shares, band);
    const int width = row < target.n_rows && first <= last ? int(target.width) : 0;

    Quad<Real> sums = load_quad(target.row(row), column, member ? 0 : width, out.is_aligned);
#pragma unroll 4
    for (int block = first + member; block <= last; block += lanes) {
        const Real* rest = rests + (i64(block) * PANEL_ROWS + row) * shares.group_width;
        const Quad<Real> quad = load_quad(rest, column, width, out.is_aligned);
#pragma unroll
        for (int i = 0; i < 4; ++i) sums.at[i] += quad.at[i];
    }
    sum_over_lanes(sums.at, lanes);
    if (!member) store_quad(target.row(row), column, width, out.is_aligned, sums);
}
