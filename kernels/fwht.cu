// One pass of the Walsh-Hadamard transform: a tile is read, transformed on chip and written.
//
// The first pass transforms along the rows, up to a tile's length. Each later pass sees the data
// as a matrix whose rows are already transformed, and transforms a window of it down the columns.
// There is one block for each SM, which takes every gridDim.x-th tile.
//
// Variants: WIDE=0|1
#include "butterflies.cuh"

// The last of several passes reads float32 and may write half floats, so this is no variant.
enum Stored { AS_REAL, AS_HALF, AS_BFLOAT16 };

template <class T>
DEVICE Matrix<T> as(const Matrix<Real>& out) {
    return {reinterpret_cast<T*>(out.data), out.pitch, out.n_rows, out.width, out.is_aligned};
}

template <class T, class Use>
DEVICE void with_type(const Matrix<T>& out, int stored, Use use) {
    if constexpr (sizeof(T) == 4) {
        if (stored == AS_HALF) return use(as<Half>(out));
        if (stored == AS_BFLOAT16) return use(as<Bfloat16>(out));
    }
    use(out);
}

// `out` may be X.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
fwht(Matrix<const Input> X, u32 n_tiles, int log_chunk, u32 stages, Real scale, int stored,
     Matrix<Real> out) {
    Real* tile = shared_memory<Real>();
    if (WIDE) log_chunk = LOG_TILE, stages = TILE - 1, X.is_aligned = true;  // By the plan.
    const u32 n_chunks = u32((X.width - 1) >> log_chunk) + 1;
    const auto window = [&](const auto& matrix, u32 index) {
        const i64 first_row = i64(index / n_chunks) << (LOG_TILE - log_chunk);
        return Window(matrix, first_row, i64(index % n_chunks) << log_chunk, log_chunk);
    };
    const auto fetch_tile = [&](u32 index) {
        return index < n_tiles ? fetch(window(X, index), X.is_aligned) : Fetched<Input>();
    };
    auto next = fetch_tile(blockIdx.x);
#pragma unroll 1
    for (u32 index = blockIdx.x; index < n_tiles; index += gridDim.x) {
        next.finish(X.is_aligned);
        Held x;
#pragma unroll
        for (int k = 0; k < HELD; ++k) x[k] = next.quads[k / 4][k % 4];
        if (!WIDE) next = fetch_tile(index + gridDim.x);
        transform_outer(x, stages);
        write_tile(x, tile);
        __syncthreads();
        if (WIDE) next = fetch_tile(index + gridDim.x);  // Registers hold one wide tile.
        transform_inner(tile, stages);
        with_type(out, stored, [&](const auto& typed) {
            const auto target = window(typed, index);
#pragma unroll 4
            for (int q = 0; q < QUADS; ++q) {
                store(own_quad(tile, q), q, scale, target, out.is_aligned);
            }
        });
    }
}
