// A tile of X on its way to a panel, in the registers of a block. Each thread has four columns of
// one piece. With BY_COLUMNS the matrix is X transposed, so a piece is contiguous as it lies.
#include "lists.cuh"
#include "panel.cuh"

class Tile {
  public:
    // Starts the loads. Rows past the last repeat it, and columns past `width` are left alone.
    DEVICE void fetch(const Matrix<const Input>& X, i64 first_row, int first_column, int width) {
        const int last_row = int(min((BY_COLUMNS ? X.width : X.n_rows) - first_row, i64(PANEL_ROWS))) - 1;
        const int top = fresh_thread_index() % PIECES * PIECE_ROWS;
        const i64 row_stride = BY_COLUMNS ? 1 : X.pitch, column_stride = BY_COLUMNS ? X.pitch : 1;
        const Input* x = X.data + first_row * row_stride + (first_column + column(0)) * column_stride;
#pragma unroll
        for (int k = 0; k < LOADS; ++k) {
            const int i = BY_COLUMNS ? k * LENGTH / PIECE_ROWS : k * LENGTH % 4;
            const int r = BY_COLUMNS ? k * LENGTH % PIECE_ROWS : k * LENGTH / 4;
            const int row = min(top + r, BY_COLUMNS ? last_row + 1 - LENGTH : last_row);
            const Input* source = x + row * row_stride + i * STRIDE * column_stride;
            if (column(i) < width) loads[k] = *reinterpret_cast<const Load*>(source);
        }
    }

    DEVICE void write(Piece* slot, int width) const {
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            Piece piece;
#pragma unroll
            for (int r = 0; r < PIECE_ROWS; ++r) {
                const int k = BY_COLUMNS ? i * PIECE_ROWS + r : r * 4 + i;
                piece.at[r] = loads[k / LENGTH][k % LENGTH];
            }
            if (column(i) < width) slot[position_of(column(i)) * PIECES + fresh_thread_index() % PIECES] = piece;
        }
    }

  private:
    static constexpr int LENGTH = !ALIGNED ? 1 : BY_COLUMNS ? PIECE_ROWS : 4;
    static constexpr int LOADS = 4 * PIECE_ROWS / LENGTH;
    // A thread's columns are neighbours for a vector load along a row. Otherwise neighbouring
    // lanes have them, so that each load still fills its sectors.
    static constexpr int STRIDE = ALIGNED && !BY_COLUMNS ? 1 : WARP / PIECES;
    using Load = Packed<Input, LENGTH>;

    DEVICE static int column(int i) {
        const int team = fresh_thread_index() / PIECES;
        return team / STRIDE * STRIDE * 4 + team % STRIDE + i * STRIDE;
    }

    Load loads[LOADS] = {};
};
