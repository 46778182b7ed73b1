// A shifted sketch of dense input, through shared memory.
//
// A team of threads owns one segment of ROWS rows, and keeps its sums and sign words in registers.
// Each team also fetches one block into a tile, from which all teams then read at their own shifts:
// consecutive lanes meet consecutive columns, so no bank is asked twice. The next tile waits in
// registers meanwhile. Input crosses the bus once, with any alignment, and nothing is scattered.
#include "shifted_parts.cuh"

constexpr int MOST_THREADS = 512;
constexpr int ROWS = BATCH * sizeof(Real) > 32 ? 4 : BATCH;
constexpr int PLACES = 128 / sizeof(Real) / ROWS;  // Of one thread, a team's size apart.
constexpr int DEPTH = ROWS * sizeof(Real) > 16 ? ROWS / 2 : ROWS;
constexpr int PLANES = ROWS / DEPTH;
constexpr int SHIFTS_PITCH = GROUP + 1;  // Odd, so that small teams use different banks.

// One feature of the rows that share a plane of the tile.
using Column = Vector<Real, DEPTH>;

// A block of threads has `n_stacks` stacks, each with rows of its own and `n_teams` teams.
// It takes `n_chunks` such blocks to cover the segments. A team has `pitch` columns of the tile.
struct Tiled {
    int team_size, n_teams, n_stacks, n_chunks, pitch;
};

// What a thread has fetched, one element at a time from an array of any strides.
struct Elements {
    Input at[PLACES][ROWS];

    DEVICE void fetch(int place, const Input* x, i64 pitch) {
#pragma unroll
        for (int row = 0; row < ROWS; ++row) at[place][row] = x[row * pitch];
    }
    DEVICE Real value(int place, int row) const { return widen(at[place][row]); }
};

// Fetches features t, t + gap, ... of a block. Those that the block or the array lack are zero.
template <class Held>
DEVICE void fetch(Held& held, const Part& part, i64 stride, i64 row, i64 block, int t, int gap,
                  int length) {
    const i64 first = block * length + t - part.first;
    const int low = min(max(-first, 0ll), i64(length));
    const int high = max(min(part.width - first, i64(length - t)), 0ll);
    const Input* x = part.data + row * part.pitch + first * stride;
    const i64 hop = gap * stride;
    held = {};
    if (low == 0 && high > (PLACES - 2) * gap) {
#pragma unroll
        for (int k = 0; k < PLACES - 1; ++k, x += hop) held.fetch(k, x, part.pitch);
        if (high > (PLACES - 1) * gap) held.fetch(PLACES - 1, x, part.pitch);
    } else {
#pragma unroll
        for (int k = 0, at = 0; k < PLACES; ++k, at += gap, x += hop) {
            if (low <= at && at < high) held.fetch(k, x, part.pitch);
        }
    }
}

// 1, or -1 where the top bit is set.
DEVICE Real unit(u32 bits) {
    constexpr bool IS_FLOAT = sizeof(Real) == 4;
    u32 high;  // bits & SIGN_BIT | one
    asm("lop3.b32 %0, %1, %2, %3, 0xEA;"
        : "=r"(high)
        : "r"(bits), "n"(SIGN_BIT), "n"(IS_FLOAT ? 0x3F800000 : 0x3FF00000));
    return IS_FLOAT ? __uint_as_float(high) : __hiloint2double(high, 0);
}

// In two instructions. From C++, the compiler makes three.
DEVICE void step_back(u32& address, u32 end, u32 length) {
    asm("{.reg .pred is_past; setp.ge.u32 is_past, %0, %1; @is_past sub.u32 %0, %0, %2;}"
        : "+r"(address)
        : "r"(end), "r"(length));
}

// Through a pointer, the compiler would widen each address to 64 bits and add the base again.
DEVICE void load_shared(u32 address, Vector<float, 1>& x) {
    asm volatile("ld.shared.f32 %0, [%1];" : "=f"(x.at[0]) : "r"(address) : "memory");
}
DEVICE void load_shared(u32 address, Vector<float, 2>& x) {
    asm volatile("ld.shared.v2.f32 {%0, %1}, [%2];"
                 : "=f"(x.at[0]), "=f"(x.at[1])
                 : "r"(address)
                 : "memory");
}
DEVICE void load_shared(u32 address, Vector<float, 4>& x) {
    asm volatile("ld.shared.v4.f32 {%0, %1, %2, %3}, [%4];"
                 : "=f"(x.at[0]), "=f"(x.at[1]), "=f"(x.at[2]), "=f"(x.at[3])
                 : "r"(address)
                 : "memory");
}
template <int N>
DEVICE void load_shared(u32 address, Vector<double, N>& x) {
    x = *static_cast<Vector<double, N>*>(__cvta_shared_to_generic(address));
}

// Draws a group's words for this thread's places. A Philox block serves four neighbouring places,
// which belong to different threads, so the team trades words through the idle tile.
DEVICE void draw_words(const ShiftedSpec& spec, i64 block, int segment, int team, int member,
                       int team_size, u32 (&words)[PLACES]) {
    Quad<u32>* room = shared_memory<Quad<u32>>() + team * team_size * (PLACES / 4);
#pragma unroll 1
    for (int quad = member; quad < team_size * (PLACES / 4); quad += team_size) {
        room[quad] = spec.sign_words(block, segment, quad);
    }
    __syncthreads();
    const u32* word = reinterpret_cast<const u32*>(room) + member;
#pragma unroll
    for (int k = 0; k < PLACES; ++k, word += team_size) words[k] = *word;
    __syncthreads();
}

// `out` holds the result of one share of the steps below that of another.
template <class Held, bool IS_MANY>
DEVICE void sketch_tiles(const ShiftedSpec& spec, const Part* parts, const Batch& batch,
                         const Tiled& plan, Real scale, Real* __restrict__ out) {
    const u32 team = threadIdx.x / plan.team_size, member = threadIdx.x % plan.team_size;
    const u32 stack = team / plan.n_teams, rank = team % plan.n_teams;
    const int segment = blockIdx.x % plan.n_chunks * plan.n_teams + rank;
    // The last rows overlap those before them, so that every stack has all its ROWS.
    const i64 own_row = (i64(blockIdx.x / plan.n_chunks) * plan.n_stacks + stack) * ROWS;
    const i64 row = min(own_row, batch.n_rows - ROWS);

    // In bytes of shared memory, which holds the planes of the tile and then each team's shifts.
    const u32 gap = plan.team_size * sizeof(Column), pitch = plan.pitch * sizeof(Column);
    const u32 length = spec.length(segment) * sizeof(Column);
    const u32 plane = plan.n_stacks * plan.n_teams * pitch;
    u32* starts = shared_memory<u32>() + PLANES * plane / 4 + team * SHIFTS_PITCH;

    Cursor<IS_MANY> cursor(parts, batch);
    Held held = {};
    const auto fetch_tile = [&] {
        if (cursor.is_done() || rank >= cursor.run(plan.n_teams)) return;
        fetch(held, cursor.part(), batch.stride, row, cursor.block() + rank, member, plan.team_size,
              spec.block_length);
    };
    fetch_tile();

    Real sums[PLACES][ROWS] = {};
    u32 words[PLACES] = {};
    for (i64 group = -1; !cursor.is_done();) {
        const i64 block = cursor.block();
        const int count = cursor.run(plan.n_teams);
        if (group != u64(block) / GROUP) {
            group = u64(block) / GROUP;
#pragma unroll 1
            for (int k = member; k < GROUP; k += plan.team_size) {
                starts[k] = length - spec.shift(group * GROUP + k, segment) * sizeof(Column);
            }
            draw_words(spec, block, segment, team, member, plan.team_size, words);
        }
        if (rank < count) {
            Column* at = shared_memory<Column>() + team * plan.pitch + member;
#pragma unroll
            for (int k = 0; k < PLACES; ++k, at += plan.team_size) {
#pragma unroll
                for (int p = 0; p < PLANES; ++p) {
                    Column column;
#pragma unroll
                    for (int i = 0; i < DEPTH; ++i) column.at[i] = held.value(k, p * DEPTH + i);
                    at[p * plane / sizeof(Column)] = column;
                }
            }
        }
        cursor.advance(count);
        fetch_tile();
        __syncthreads();

        u32 origin = __cvta_generic_to_shared(shared_memory<char>()) + (team - rank) * pitch;
#pragma unroll 1
        for (u32 b = u32(block) % GROUP, stop = b + count; b < stop; ++b, origin += pitch) {
            u32 at = origin + starts[b] + member * sizeof(Column);
#pragma unroll
            for (int k = 0; k < PLACES; ++k, at += gap) {
                step_back(at, origin + length, length);
                const Real sign = unit(sign_on_top(words[k], b));
#pragma unroll
                for (int p = 0; p < PLANES; ++p) {
                    Column column;
                    load_shared(at + p * plane, column);
#pragma unroll
                    for (int i = 0; i < DEPTH; ++i) sums[k][p * DEPTH + i] += sign * column.at[i];
                }
            }
        }
        __syncthreads();
    }

    if (segment >= spec.nnz) return;
    Real* y = out + (blockIdx.y * batch.n_rows + row) * spec.n_components + spec.start(segment);
#pragma unroll
    for (int r = 0; r < ROWS; ++r, y += spec.n_components) {
        if (row + r < own_row) continue;
#pragma unroll
        for (int k = 0, place = member; k < PLACES; ++k, place += plan.team_size) {
            if (place < spec.length(segment)) y[place] = scale * sums[k][r];
        }
    }
}
