// A panel holds a few rows in shared memory, transposed: each column is PIECES contiguous pieces
// of 16 bytes. A thread reads a whole column, and lane l starts from piece l % PIECES. So with four
// pieces only lanes l and l ^ 4 can meet in a bank, and only if their columns have the same parity.
#include "common.cuh"

#ifndef PIECES
#define PIECES 4
#endif
constexpr int PIECE_ROWS = 16 / sizeof(Real);
constexpr int PANEL_ROWS = PIECES * PIECE_ROWS;
using Piece = Vector<Real, PIECE_ROWS>;
using Column = Piece[PIECES];

// Which piece of the rows a thread keeps in its k-th register set.
DEVICE u32 rotated(u32 k) { return k ^ (threadIdx.x % PIECES); }

// sums += weight * the column at `position`, in rotated order.
DEVICE void add_column(Column& sums, const Piece* panel, u32 position, Real weight) {
    const u32 start = (position * PIECES + rotated(0)) * sizeof(Piece);
#pragma unroll
    for (int k = 0; k < PIECES; ++k) {
        const char* address = reinterpret_cast<const char*>(panel) + (start ^ k * sizeof(Piece));
        const Piece piece = *reinterpret_cast<const Piece*>(address);
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) sums[k].at[r] += weight * piece.at[r];
    }
}

// Exchanges pieces k and k ^ bit, for each bit that the lane has.
DEVICE void undo_rotation(Column& sums) {
#pragma unroll
    for (int bit = 1; bit < PIECES; bit *= 2) {
        const bool is_swapped = threadIdx.x & bit;
#pragma unroll
        for (int k = 0; k < PIECES; ++k) {
            if (k & bit) continue;
#pragma unroll
            for (int r = 0; r < PIECE_ROWS; ++r) {
                const Real a = sums[k].at[r], b = sums[k | bit].at[r];
                sums[k].at[r] = is_swapped ? b : a;
                sums[k | bit].at[r] = is_swapped ? a : b;
            }
        }
    }
}
