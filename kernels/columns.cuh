// Columns of a sparse matrix, drawn in the registers of one thread.
#include "random.cuh"

constexpr int MAX_DRAWN = 16;  // Longer columns come from long_entries, through memory.

struct SparseSpec {
    u64 seed;
    int n_components, nnz, weights;
};

// Floyd's algorithm lets the draw of each slot reach one row further than the last.
DEVICE int newest_row(const SparseSpec& spec, int slot) {
    return spec.n_components - spec.nnz + slot;
}

DEVICE int draw_row(const SparseSpec& spec, int slot, u32 word) {
    return __umulhi(word, newest_row(spec, slot) + 1);
}

// The weights that go with a block of row words.
DEVICE Quad<float> draw_weights(const SparseSpec& spec, u64 column, u32 block, Quad<u32> words) {
    Quad<float> weights = {};
    if (spec.weights == GAUSSIAN) {
        words = philox(spec.seed, SPARSE_WEIGHTS, column, block);
#pragma unroll 1  // The quantile is long, so the values file past one copy of it.
        for (int i = 0; i < 4; ++i) shift(weights, weight_of(GAUSSIAN, shift(words)));
    } else {
        const u32 sign = spec.weights == SIGN ? SIGN_BIT : 0;
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            weights.at[i] = __uint_as_float((words.at[i] << 31 & sign) | __float_as_uint(1.0f));
        }
    }
    return weights;
}

struct Entries {
    Quad<int> rows;
    Quad<float> weights;
};

// With one nonzero a column, one Philox block gives columns 4 * quad to 4 * quad + 3.
DEVICE Entries draw_four_columns(const SparseSpec& spec, u64 quad) {
    const Quad<u32> words = philox(spec.seed, SPARSE_ROWS, quad, 0);
    Entries entries;
#pragma unroll
    for (int i = 0; i < 4; ++i) entries.rows.at[i] = __umulhi(words.at[i], spec.n_components);
    entries.weights = draw_weights(spec, quad, 0, words);
    return entries;
}

// Calls visit(first_slot, entries) for every four slots; those from spec.nnz on mean nothing.
template <int LONGEST = MAX_DRAWN, class Visit>
DEVICE void draw_column(const SparseSpec& spec, u64 column, Visit visit) {
    const bool is_shared = spec.nnz == 1;
    const u64 counter = is_shared ? column / 4 : column;
    int taken[LONGEST];
#pragma unroll
    for (int first = 0; first < LONGEST; first += 4) {
        if (first >= spec.nnz) break;
        Quad<u32> words = philox(spec.seed, SPARSE_ROWS, counter, first / 4);
        if (first == 0 && is_shared) words.at[0] = pick(words, u32(column));
        Entries entries;
        entries.weights = draw_weights(spec, counter, first / 4, words);
        if (first == 0 && is_shared && spec.weights == GAUSSIAN) {
            entries.weights.at[0] = pick(entries.weights, u32(column));
        }
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            const int slot = first + i, row = draw_row(spec, slot, words.at[i]);
            bool is_taken = false;
#pragma unroll
            for (int earlier = 0; earlier < slot; ++earlier) is_taken |= taken[earlier] == row;
            entries.rows.at[i] = taken[slot] = is_taken ? newest_row(spec, slot) : row;
        }
        visit(first, entries);
    }
}

// Calls visit(slot, row, weight) for each nonzero of a column.
template <int LONGEST = MAX_DRAWN, class Visit>
DEVICE void for_each_entry(const SparseSpec& spec, u64 column, Visit visit) {
    draw_column<LONGEST>(spec, column, [&](int first, const Entries& entries) {
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (first + i < spec.nnz) visit(first + i, entries.rows.at[i], entries.weights.at[i]);
        }
    });
}
