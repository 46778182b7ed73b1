// The transpose of a shifted sketch.
//
// A block of threads owns a run of features within one group, for a run of rows, and a thread owns
// a feature at a time. Neighbouring lanes read neighbouring components, and write neighbours too.
#include "shifted.cuh"

constexpr int ROWS = 8;

// A group is cut into `n_spans` runs of `span` features. Where `pitch` is not zero, shared memory
// holds the group's sign words, that many to a segment, and then its shifts.
struct Adjoint {
    int span, n_spans, rows_each, n_batches, pitch;
};

template <int N>
DEVICE void gather(const ShiftedSpec& spec, int pitch, u64 block, int t, const Input* y, i64 y_pitch,
                   Real scale, Real* x, i64 x_pitch) {
    Real sums[N] = {};
    const auto add = [&](int, int component, u32 bits) {
        const Real sign = flip(scale, bits);
#pragma unroll
        for (int r = 0; r < N; ++r) sums[r] += sign * widen((y + component)[r * y_pitch]);
    };
    if (pitch) {
        const u32* words = shared_memory<u32>();
        const u32* shifts = words + spec.nnz * (pitch + u32(block) % GROUP);
#pragma unroll 4
        for (int segment = 0; segment < spec.nnz; ++segment, words += pitch) {
            const u32 place = wrap(t + shifts[segment], spec.length(segment));
            add(segment, spec.start(segment) + place, sign_on_top(words[place], block));
        }
    } else {
        for_each_entry(spec, block, t, spec.nnz, add);
    }
#pragma unroll
    for (int r = 0; r < N; ++r) x[r * x_pitch] = sums[r];
}

DEVICE void draw_group(const ShiftedSpec& spec, int pitch, u64 block) {
    const u32 n_quads = pitch / 4;
#pragma unroll 1
    for (u32 k = threadIdx.x; k < spec.nnz * n_quads; k += blockDim.x) {
        shared_memory<Quad<u32>>()[k] = spec.sign_words(block, k / n_quads, k % n_quads);
    }
#pragma unroll 1
    for (u32 k = threadIdx.x; k < spec.nnz * GROUP; k += blockDim.x) {
        shared_memory<u32>()[spec.nnz * pitch + k] = spec.shift(block + k / spec.nnz, k % spec.nnz);
    }
    __syncthreads();
}

extern "C" __global__ void __launch_bounds__(512, 2)
shifted_adjoint(ShiftedSpec spec, Matrix<const Input> Y, Adjoint plan, Real scale,
                Matrix<Real> out) {
    const u32 piece = blockIdx.x / plan.n_batches, length = spec.block_length;
    const i64 block = i64(piece / plan.n_spans) * GROUP, origin = block * length;
    const i64 top = i64(blockIdx.x % plan.n_batches) * plan.rows_each;
    const int n_rows = Y.rows_from(top, plan.rows_each), first = piece % plan.n_spans * plan.span;
    const int last = min(out.width - origin, i64(min(first + plan.span, GROUP * length)));
    if (first >= last) return;
    if (plan.pitch) draw_group(spec, plan.pitch, block);
#pragma unroll 1
    for (int r = 0, count; r < n_rows; r += count) {
        count = n_rows - r >= ROWS ? ROWS : 1;
        const Input* y = Y.row(top + r);
        Real* x = out.row(top + r) + origin;
#pragma unroll 1
        for (u32 j = first + threadIdx.x; j < last; j += blockDim.x) {
            const u64 own = block + j / length;
            if (count == ROWS) {
                gather<ROWS>(spec, plan.pitch, own, j % length, y, Y.pitch, scale, x + j, out.pitch);
            } else {
                gather<1>(spec, plan.pitch, own, j % length, y, Y.pitch, scale, x + j, out.pitch);
            }
        }
    }
}
