// A panel holds a few rows in shared memory, transposed: each column is 64 contiguous bytes, in
// four 16-byte pieces. A thread reads a whole column, and lane l starts from piece l % 4, so only
// lanes l and l + 4 can meet in a bank, and only if their columns have the same parity.
#include "common.cuh"

constexpr int PIECES = 4;
constexpr int PIECE_ROWS = 16 / sizeof(Real);
constexpr int PANEL_ROWS = PIECES * PIECE_ROWS;
using Piece = Vector<Real, PIECE_ROWS>;

// Which piece of the rows a thread keeps in its k-th register set.
DEVICE u32 rotated(u32 k) { return k ^ (threadIdx.x % PIECES); }

// sums += weight * the column at `position`, in rotated order.
DEVICE void add_column(Piece (&sums)[PIECES], const Piece* panel, u32 position, Real weight) {
    const u32 start = (position * PIECES + rotated(0)) * sizeof(Piece);
#pragma unroll
    for (int k = 0; k < PIECES; ++k) {
        const char* address = reinterpret_cast<const char*>(panel) + (start ^ k * sizeof(Piece));
        const Piece piece = *reinterpret_cast<const Piece*>(address);
#pragma unroll
        for (int r = 0; r < PIECE_ROWS; ++r) sums[k].at[r] += weight * piece.at[r];
    }
}
