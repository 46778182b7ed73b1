// X @ W for half floats in X and float32 in W, a mixture that cuBLAS does not take.
//
// A block owns ROWS x COLUMNS of the result, for one part of the features. It brings DEPTH features
// at a time through shared memory, widened and transposed, while the next are on their way to
// registers. A thread sums 8 x 8 results.
// Inputs: Half Bfloat16
#include "common.cuh"

constexpr int THREADS = 128, ROWS = 256, COLUMNS = 32, DEPTH = 16;
constexpr int HALF_ROWS = ROWS / 2, HALF_COLUMNS = COLUMNS / 2;

// `depth` features, a multiple of DEPTH, make a part. Part k writes below k results in `out`.
extern "C" __global__ void __launch_bounds__(THREADS, 3)
half_product(Matrix<const Input> X, Matrix<const Real> W, int depth, Matrix<Real> out) {
    // Feature 4 q + i is row 4 i + q. That and the padding keep stores free of bank conflicts.
    __shared__ Quad<Real> x_tile[DEPTH][ROWS / 4 + 2];
    __shared__ Quad<Real> w_tile[DEPTH][COLUMNS / 4];
    const int n_strips = (int(W.width) + COLUMNS - 1) / COLUMNS;
    const i64 first_row = i64(blockIdx.x / n_strips) * ROWS, first = i64(blockIdx.y) * depth;
    const int first_column = blockIdx.x % n_strips * COLUMNS, n_rows = X.rows_from(first_row, ROWS);
    const int width = int(min(i64(depth), X.width - first));
    const int team = threadIdx.x / 4, member = threadIdx.x % 4;
    const int w_row = threadIdx.x / (COLUMNS / 4), w_quad = threadIdx.x % (COLUMNS / 4);
    const auto own_row = [&](int r) { return r / 4 * HALF_ROWS + 4 * team + r % 4; };

    using Load = Packed<Input, 4>;
    Load x_ahead[8];
    Quad<Real> w_ahead;
    const auto fetch = [&](int k) {
        const int feature = k + 4 * member;
        const Input* corner = X.row(first_row) + first;
        if (X.is_aligned && k + DEPTH <= width) {
#pragma unroll
            for (int r = 0; r < 8; ++r) {
                const Input* source = corner + min(own_row(r), n_rows - 1) * X.pitch + feature;
                x_ahead[r] = *reinterpret_cast<const Load*>(source);
            }
        } else {
#pragma unroll
            for (int r = 0; r < 8; ++r) {
                const Input* row = corner + min(own_row(r), n_rows - 1) * X.pitch;
                const Quad<Input> quad = load_quad(row, feature, width, false);
#pragma unroll
                for (int i = 0; i < 2; ++i) {
                    x_ahead[r].pairs.at[i] = quad.at[2 * i].bits | quad.at[2 * i + 1].bits << 16;
                }
            }
        }
        const i64 n_columns = k + w_row < width ? W.width : 0;
        w_ahead = load_quad(W.row(first + k + w_row), first_column + 4 * w_quad, n_columns,
                            W.is_aligned);
    };

    Quad<Real> sums[8][2] = {};
    fetch(0);
#pragma unroll 1
    for (int k = 0; k < width; k += DEPTH) {
        __syncthreads();
#pragma unroll
        for (int i = 0; i < 4; ++i) {
#pragma unroll
            for (int h = 0; h < 2; ++h) {
                const Load* x = x_ahead + 4 * h;
                x_tile[4 * i + member][h * HALF_ROWS / 4 + team] = {
                    {x[0][i], x[1][i], x[2][i], x[3][i]}};
            }
        }
        w_tile[w_row % 4 * 4 + w_row / 4][w_quad] = w_ahead;
        __syncthreads();
        if (k + DEPTH < width) fetch(k + DEPTH);
#pragma unroll 4
        for (int j = 0; j < DEPTH; ++j) {
            const Quad<Real> x[2] = {x_tile[j][team], x_tile[j][HALF_ROWS / 4 + team]};
            const Quad<Real> w[2] = {w_tile[j][member], w_tile[j][HALF_COLUMNS / 4 + member]};
#pragma unroll
            for (int r = 0; r < 8; ++r) {
#pragma unroll
                for (int c = 0; c < 8; ++c) {
                    sums[r][c / 4].at[c % 4] += x[r / 4].at[r % 4] * w[c / 4].at[c % 4];
                }
            }
        }
    }

#pragma unroll
    for (int r = 0; r < 8; ++r) {
        if (own_row(r) >= n_rows) continue;
        Real* y = out.row(blockIdx.y * X.n_rows + first_row + own_row(r));
#pragma unroll
        for (int h = 0; h < 2; ++h) {
            const int column = first_column + h * HALF_COLUMNS + 4 * member;
            store_quad(y, column, out.width, out.is_aligned, sums[r][h]);
        }
    }
}
