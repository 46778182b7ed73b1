// A tile of X on its way to a panel, in the registers of a block. Each thread has four columns of
// one piece. With BY_COLUMNS the matrix is X transposed, so a piece is contiguous as it lies.
#include "lists.cuh"
#include "panel.cuh"

class Tile {
  public:
    // Starts the loads. Rows past the last, and columns past `width`, hold values of no use.
    DEVICE void fetch(const Matrix<const Input>& X, i64 first_row, int first_column, int width) {
        const int n_rows = int(min((BY_COLUMNS ? X.width : X.n_rows) - first_row, i64(PANEL_ROWS)));
        const int top = own_piece() * PIECE_ROWS, left = own_column();
#if BY_COLUMNS
        const Input* corner = X.row(first_column + left) + first_row;
#pragma unroll
        for (int k = 0; k < LOADS; ++k) {
            const int i = k * LENGTH / PIECE_ROWS, r = k * LENGTH % PIECE_ROWS;
            const Input* source = corner + min(top + r, n_rows - LENGTH) + i * STRIDE * X.pitch;
            if (left + i * STRIDE < width) loads[k] = *reinterpret_cast<const Load*>(source);
        }
#else
        const Input* corner = X.row(first_row) + first_column;
#pragma unroll
        for (int k = 0; k < LOADS; ++k) {
            const int row = min(top + k * LENGTH / 4, n_rows - 1);
            const int column = min(left + k * LENGTH % 4 * STRIDE, width - LENGTH);
            loads[k] = *reinterpret_cast<const Load*>(corner + (row * X.pitch + column));
        }
#endif
    }

    // `width` is a multiple of 4, so neighbouring columns are inside it or outside it together.
    DEVICE void write(Piece* slot, int width) const {
        const int left = own_column();
        if (left >= width) return;
        const u32 start = position_of(left) * PIECES + own_piece();
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            Piece piece;
#pragma unroll
            for (int r = 0; r < PIECE_ROWS; ++r) {
                const int k = BY_COLUMNS ? i * PIECE_ROWS + r : r * 4 + i;
                piece.at[r] = loads[k / LENGTH][k % LENGTH];
            }
            // `left` has none of the bits of i * STRIDE, and position_of is linear over xor.
            const u32 place = start ^ position_of(i * STRIDE) * PIECES;
            if (STRIDE == 1 || left + i * STRIDE < width) slot[place] = piece;
        }
    }

  private:
    static constexpr int LENGTH = !ALIGNED ? 1 : BY_COLUMNS ? PIECE_ROWS : 4;
    static constexpr int LOADS = 4 * PIECE_ROWS / LENGTH;
    // A thread's columns are neighbours for a vector load along a row. Otherwise neighbouring
    // lanes have them, so that each load still fills its sectors.
    static constexpr int STRIDE = ALIGNED && !BY_COLUMNS ? 1 : WARP / PIECES;
    using Load = Packed<Input, LENGTH>;

    DEVICE static int own_piece() { return fresh_thread_index() % PIECES; }
    DEVICE static int own_column() {
        const u32 team = fresh_thread_index() / PIECES;
        return team / STRIDE * STRIDE * 4 + team % STRIDE;
    }

    Load loads[LOADS] = {};
};
