// A rotation of rows that fit on chip: three rounds of signs and transforms, one read, one write.
//
// The file is compiled for one length, ORDER << (LOW_BITS + MIDDLE_BITS + TOP_BITS). Rows lie in
// shared memory in their natural order, and a thread transforms a unit of them in registers:
//
//   low     a group of neighbours: the Hartley transform and the lowest Hadamard stages
//   middle  the next stages, across the groups of a slab, if there are too many for the top
//   top     the remaining stages; lanes hold neighbours, so global memory is read this way
//
// The parts of a transform commute, so the rounds go down, up and down again, and a unit that ends
// one round begins the next without leaving its registers. Padded pitches keep the banks apart.
// Blocks that share an SM overlap each other. One that IS_ALONE loops over rows instead, and each
// thread has its first unit of the next row on the way.
//
// The host derives the flags from the length. Those of 3584 stand for all in the tests:
// Variants: ORDER=7 LOW_BITS=2 MIDDLE_BITS=3 TOP_BITS=4 GROUP_PITCH=28 SLAB_PITCH=252 TEAM=128 IS_ALONE=0 OUTPUT=Input
#include "butterflies.cuh"

constexpr int GROUP = ORDER << LOW_BITS, SLAB = GROUP << (MIDDLE_BITS ? MIDDLE_BITS : TOP_BITS);
constexpr int LENGTH = GROUP << MIDDLE_BITS << TOP_BITS, TOP_STRIDE = LENGTH >> TOP_BITS;
constexpr int RUN = sizeof(Real) << LOW_BITS < 16 ? 1 << LOW_BITS : 16 / sizeof(Real);
static_assert(GROUP <= 64 && TOP_BITS <= 5, "a unit's signs must fit their word");

// cos and sin of 2 pi k / ORDER. As parameters they cost no register and no load.
struct Waves {
    Real cosines[32], sines[32];
};

// Bit k of a word belongs to value k of a unit. The adjoint has its signs after each transform and
// the rotation before, so there are four places for them, of which one holds zeros.
struct Diagonals {
    const u32 *first_top, *second_top;
    const u64 *first_low, *second_low;
};

DEVICE constexpr u32 place(u32 j) {
    return j / SLAB * SLAB_PITCH + j % SLAB / GROUP * GROUP_PITCH + j % GROUP;
}

// Entries k and -k enter as their sum and difference, which halves the multiply-adds.
DEVICE void hartley(Real (&x)[ORDER][1 << LOW_BITS], int b, const Waves& waves) {
    constexpr int HALF = ORDER / 2;
    const Real head = x[0][b];
    Real sums[HALF + 1], differences[HALF + 1];
#pragma unroll
    for (int k = 1; k <= HALF; ++k) {
        sums[k] = x[k][b] + x[ORDER - k][b];
        differences[k] = x[k][b] - x[ORDER - k][b];
        x[0][b] += sums[k];
    }
#pragma unroll
    for (int t = 1; t <= HALF; ++t) {
        Real even = fma(waves.cosines[t], sums[1], head), odd = waves.sines[t] * differences[1];
#pragma unroll
        for (int k = 2; k <= HALF; ++k) {
            const int turn = t * k % ORDER, folded = turn > HALF ? ORDER - turn : turn;
            even = fma(waves.cosines[folded], sums[k], even);
            const Real sine = turn > HALF ? -waves.sines[folded] : waves.sines[folded];
            odd = fma(sine, differences[k], odd);
        }
        x[t][b] = even + odd;
        x[ORDER - t][b] = even - odd;
    }
}

DEVICE void transform_group(Real (&x)[ORDER][1 << LOW_BITS], const Waves& waves) {
#pragma unroll
    for (int b = 0; b < 1 << LOW_BITS; ++b) hartley(x, b, waves);
#pragma unroll
    for (int a = 0; a < ORDER; ++a) butterflies(x[a]);
}

// Ends a round, applies the signs, and unless it was the last round begins the next.
template <bool IS_LAST>
DEVICE void low_pass(Real* tile, u32 size, const u64* diagonal, const Waves& waves) {
    __syncthreads();
#pragma unroll 1
    for (u32 unit = threadIdx.x; unit < size / GROUP; unit += TEAM) {
        auto* runs = reinterpret_cast<Vector<Real, RUN>*>(tile + place(unit * GROUP));
        const u64 signs = diagonal[unit % (LENGTH / GROUP)];
        Real x[ORDER][1 << LOW_BITS];
        const auto value = [&](int j) -> Real& { return x[j % ORDER][j / ORDER]; };
#pragma unroll
        for (int j = 0; j < GROUP; j += RUN) {
            const Vector<Real, RUN> run = runs[j / RUN];
#pragma unroll
            for (int i = 0; i < RUN; ++i) value(j + i) = run.at[i];
        }
        transform_group(x, waves);
        const u32 words[] = {u32(signs), u32(signs >> 32)};
#pragma unroll
        for (int j = 0; j < GROUP; ++j) value(j) = flip(value(j), words[j / 32] << (31 - j % 32));
        if (!IS_LAST) transform_group(x, waves);
#pragma unroll
        for (int j = 0; j < GROUP; j += RUN) {
            Vector<Real, RUN> run;
#pragma unroll
            for (int i = 0; i < RUN; ++i) run.at[i] = value(j + i);
            runs[j / RUN] = run;
        }
    }
}

// Calls work(x, span, column) on each unit of 2^BITS values that lie STRIDE apart.
template <int STRIDE, int BITS, bool READS, bool WRITES, class Work>
DEVICE void strided_pass(Real* tile, u32 size, Work work) {
    if (READS) __syncthreads();
#pragma unroll(BITS < 3 ? 8 >> BITS : 1)  // At least eight loads are in flight.
    for (u32 unit = threadIdx.x; unit < size >> BITS; unit += TEAM) {
        const u32 span = unit / STRIDE, column = unit % STRIDE;
        Real* first = tile + place(span * (STRIDE << BITS) + column);
        Real x[1 << BITS];
#pragma unroll
        for (int k = 0; READS && k < 1 << BITS; ++k) x[k] = first[place(k * STRIDE)];
        work(x, span, column);
#pragma unroll
        for (int k = 0; WRITES && k < 1 << BITS; ++k) first[place(k * STRIDE)] = x[k];
    }
}

DEVICE void middle_pass(Real* tile, u32 size) {
    if (!MIDDLE_BITS) return;
    const auto transform = [](auto& x, u32, u32) { butterflies(x); };
    strided_pass<GROUP, MIDDLE_BITS, true, true>(tile, size, transform);
}

using Top = Real[1 << TOP_BITS];

DEVICE void begin_round(Top& x, u32 signs) {
#pragma unroll
    for (int k = 0; k < 1 << TOP_BITS; ++k) x[k] = flip(x[k], signs << (31 - k));
    butterflies(x);
}

struct Given {
    Input at[1 << TOP_BITS] = {};
};

// A top unit, with zeros outside X.
DEVICE Given fetch_unit(const Matrix<const Input>& X, i64 row, u32 column) {
    const Input* source = X.row(row) + column;
    const int count = row < X.n_rows && column < TOP_STRIDE ? int(X.width) - int(column) : 0;
    Given unit;
#pragma unroll
    for (int k = 0; k < 1 << TOP_BITS; ++k) {
        if (k * TOP_STRIDE < count) unit.at[k] = source[k * TOP_STRIDE];
    }
    return unit;
}

// Everything after the first top pass.
DEVICE void finish_rounds(Real* tile, u32 size, const Diagonals& diagonals, const Waves& waves) {
    middle_pass(tile, size);
    low_pass<false>(tile, size, diagonals.first_low, waves);
    middle_pass(tile, size);
    strided_pass<TOP_STRIDE, TOP_BITS, true, true>(tile, size, [&](Top& x, u32, u32 column) {
        const u32 signs = diagonals.second_top[column];
        butterflies(x);
        begin_round(x, signs);
    });
    middle_pass(tile, size);
    low_pass<true>(tile, size, diagonals.second_low, waves);
}

// Rows of X are padded with zeros, and rows of `out` may stop short. `out` may be X.
extern "C" __global__ void __launch_bounds__(TEAM)
rotate(Matrix<const Input> X, int rows_per_block, Diagonals diagonals, Waves waves, Real scale,
       Matrix<OUTPUT> out) {
    Real* tile = shared_memory<Real>();
    i64 first_row = i64(blockIdx.x) * rows_per_block;
    const u32 size = X.rows_from(first_row, rows_per_block) * LENGTH;
    Given ahead;
    const auto read = [&](Top& x, u32 row, u32 column) {
        const bool is_fetched = IS_ALONE && column < TEAM;
        const Given unit = is_fetched ? ahead : fetch_unit(X, first_row + row, column);
#pragma unroll
        for (int k = 0; k < 1 << TOP_BITS; ++k) x[k] = widen(unit.at[k]);
        begin_round(x, diagonals.first_top[column]);
    };
    const auto write = [&](Top& x, u32 row, u32 column) {
        OUTPUT* target = out.row(first_row + row) + column;
        const int count = int(out.width) - int(column);
#pragma unroll
        for (int k = 0; k < 1 << TOP_BITS; ++k) {
            if (k * TOP_STRIDE < count) target[k * TOP_STRIDE] = narrow<OUTPUT>(scale * x[k]);
        }
    };

    if (IS_ALONE) ahead = fetch_unit(X, first_row, threadIdx.x);
#pragma unroll 1
    do {
        strided_pass<TOP_STRIDE, TOP_BITS, false, true>(tile, size, read);
        if (IS_ALONE) ahead = fetch_unit(X, first_row + gridDim.x, threadIdx.x);
        finish_rounds(tile, size, diagonals, waves);
        strided_pass<TOP_STRIDE, TOP_BITS, true, false>(tile, size, write);
        first_row += gridDim.x;
    } while (IS_ALONE && first_row < X.n_rows);
}
