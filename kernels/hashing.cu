// The steps before and after a transform that lives in memory, as those of cuFFT do.
// Signs and samples are drawn on the fly, once for several rows.
#include "samples.cuh"

constexpr int FLIP_ROWS = 8;

// out[:, start + j] = sign(offset + j) * X[:, j], and zero elsewhere. A thread owns a quad of
// columns of `out` in FLIP_ROWS rows.
DEVICE void flip_rows(const Flips& flips, const Matrix<const Input>& X, i64 offset, i64 start,
                      const Matrix<Real>& out) {
    const i64 n_quads = (out.width + 3) / 4, band = thread_in_grid() / n_quads;
    const i64 first_row = band * FLIP_ROWS, target = 4 * (thread_in_grid() - band * n_quads);
    const i64 column = target - start, feature = offset + column;
    if (first_row >= X.n_rows) return;

    Quad<Input> values[FLIP_ROWS];
#pragma unroll
    for (int r = 0; r < FLIP_ROWS; ++r) {
        const i64 row = first_row + r;
        values[r] = load_quad(X.row(row), column, row < X.n_rows ? X.width : 0, X.is_aligned);
    }
    u32 signs = 0;
    if (flips.flip_signs && column > -4 && column < X.width) {
        const int bit = feature & 31;
        signs = sign_word(flips.seed, FLIPS, feature) >> bit;
        if (bit > 28) signs |= sign_word(flips.seed, FLIPS, feature + 3) << (32 - bit);
    }
#pragma unroll
    for (int r = 0; r < FLIP_ROWS; ++r) {
        if (first_row + r >= X.n_rows) break;
        Quad<Real> quad;
#pragma unroll
        for (int i = 0; i < 4; ++i) quad.at[i] = flip(widen(values[r].at[i]), signs << (31 - i));
        store_quad(out.row(first_row + r), target, out.width, out.is_aligned, quad);
    }
}

extern "C" __global__ void flip_and_pad(Flips flips, Matrix<const Input> X, i64 offset, i64 start,
                                        Matrix<Real> out) {
    flip_rows(flips, X, offset, start, out);
}

// Moves the blocks of `step` features of wide rows to padded matrices that lie one below the other,
// or back again. blockIdx.y is the block, and the launch describes the first padded matrix.
extern "C" __global__ void flip_blocks(Flips flips, Matrix<const Input> X, i64 offset, i64 step,
                                       bool is_padding, Matrix<Real> out) {
    const i64 first = blockIdx.y * step, padded_row = blockIdx.y * X.n_rows;
    X.data += is_padding ? first : padded_row * X.width;
    out.data += is_padding ? padded_row * out.width : first;
    X.width = min(step, (is_padding ? X.width : out.width) - first);
    if (!is_padding) out.width = X.width, X.is_aligned &= out.is_aligned;
    flip_rows(flips, X, offset + first, 0, out);
}

// Bit k of word i is set if feature `first` + 32 i + k is flipped.
extern "C" __global__ void flip_words(Flips flips, i64 first, i64 count, u32* words) {
    const i64 index = thread_in_grid(), feature = first + 32 * index;
    if (index >= count) return;
    const u32 low = sign_word(flips.seed, FLIPS, feature);
    const u32 high = sign_word(flips.seed, FLIPS, feature + 32);
    words[index] = flips.flip_signs ? __funnelshift_r(low, high, u32(feature)) : 0;
}

constexpr int HASH_ROWS = 4;

// A thread is one of `lanes` lanes that share a bucket, for HASH_ROWS rows.
struct BucketOwner {
    i64 first_row;
    int rows_here, bucket, member, n_samples;

    DEVICE BucketOwner(const HashSpec& spec, i64 n_rows, int lanes, int blocks_per_row) {
        const int thread = blockIdx.x % blocks_per_row * blockDim.x + threadIdx.x;
        first_row = i64(blockIdx.x / blocks_per_row) * HASH_ROWS;
        bucket = thread / lanes;
        member = thread % lanes;
        n_samples = bucket < spec.n_buckets ? spec.bucket_size : 0;
        rows_here = n_samples ? int(min(n_rows - first_row, i64(HASH_ROWS))) : 0;
    }
};

// Bucket sums of real transforms. Z may be just one chunk, of 2^log_chunk features, of a longer
// Hadamard transform; its sums are then added to `out` unless `is_first`.
extern "C" __global__ void hash_real(HashSpec spec, Matrix<const Real> Z, int log_chunk, i64 chunk,
                                     bool is_first, int lanes, int blocks_per_row, Real scale,
                                     Real* out) {
    const BucketOwner own(spec, Z.n_rows, lanes, blocks_per_row);
    Real sums[HASH_ROWS] = {};
    for (int i = own.member; i < own.n_samples; i += lanes) {
        const Sample sample = draw_sample(spec, own.bucket, i);
        const Real weight = with_sign(sample.weight, __popcll(sample.row >> log_chunk & chunk));
        const Real* z = Z.row(own.first_row) + (sample.row & ((i64(1) << log_chunk) - 1));
#pragma unroll
        for (int r = 0; r < HASH_ROWS; ++r) {
            if (r < own.rows_here) sums[r] += weight * z[r * Z.pitch];
        }
    }
    sum_over_lanes(sums, lanes);
#pragma unroll
    for (int r = 0; r < HASH_ROWS; ++r) {
        if (r >= own.rows_here || own.member) break;
        Real* target = out + (own.first_row + r) * spec.n_buckets + own.bucket;
        *target = (is_first ? 0 : *target) + scale * sums[r];
    }
}

using Complex = Vector<Real, 2>;

// Bucket sums of half spectra, where row t past the middle is the conjugate of row length - t.
extern "C" __global__ void hash_spectrum(HashSpec spec, Matrix<const Real> Z, int lanes,
                                         int blocks_per_row, Real scale, Real* __restrict__ out) {
    const BucketOwner own(spec, Z.n_rows, lanes, blocks_per_row);
    Real sums[2 * HASH_ROWS] = {};
    for (int i = own.member; i < own.n_samples; i += lanes) {
        const Sample sample = draw_sample(spec, own.bucket, i);
        const bool is_mirrored = sample.row > spec.length / 2;
        const Real weight = sample.weight, conjugating = is_mirrored ? -weight : weight;
        const Real* z =
            Z.row(own.first_row) + 2 * (is_mirrored ? spec.length - sample.row : sample.row);
#pragma unroll
        for (int r = 0; r < HASH_ROWS; ++r) {
            if (r >= own.rows_here) break;
            const Complex value = *reinterpret_cast<const Complex*>(z + r * Z.pitch);
            sums[2 * r] += weight * value.at[0];
            sums[2 * r + 1] += conjugating * value.at[1];
        }
    }
    sum_over_lanes(sums, lanes);
#pragma unroll
    for (int r = 0; r < HASH_ROWS; ++r) {
        if (r >= own.rows_here || own.member) break;
        Real* target = out + 2 * ((own.first_row + r) * spec.n_buckets + own.bucket);
        target[0] = scale * sums[2 * r];
        target[1] = scale * sums[2 * r + 1];
    }
}
