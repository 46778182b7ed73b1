// Signs, a real FFT and bucket sums in one pass, for the Fourier and circulant sketches: X is read
// once, and the transform never leaves shared memory.
#include "fft.cuh"

constexpr int IN_FLIGHT = 4;  // The loads that a thread issues before it waits for one.

DEVICE void load_quads(const Fft& fft, const Team& team, const Chunk<const Input>& chunk) {
#pragma unroll 1
    for (u32 first = 2 * team.member; first < fft.row_slots; first += 2 * IN_FLIGHT * team.size) {
        Packed<Input, 4> quads[IN_FLIGHT] = {};
        u32 signs[IN_FLIGHT] = {};
#pragma unroll
        for (int i = 0; i < IN_FLIGHT; ++i) {
            const u32 column = 2 * (first + 2 * i * team.size);
            if (chunk.holds(column)) {
                quads[i] = *reinterpret_cast<const Packed<Input, 4>*>(chunk.data + column);
                signs[i] = chunk.signs[column / 32];
            }
        }
#pragma unroll
        for (int i = 0; i < IN_FLIGHT; ++i) {
            const u32 slot = first + 2 * i * team.size, bits = signs[i] >> 2 * slot % 32;
            if (slot >= fft.row_slots) break;
            Complex* target = team.slots + fft.padded(slot);
            target[0] = {flip(quads[i][0], bits << 31), flip(quads[i][1], bits << 30)};
            target[1] = {flip(quads[i][2], bits << 29), flip(quads[i][3], bits << 28)};
        }
    }
}

DEVICE void load_singly(const Fft& fft, const Team& team, const Chunk<const Input>& chunk) {
#pragma unroll 1
    for (u32 first = team.member; first < fft.row_slots; first += IN_FLIGHT * team.size) {
        Input values[IN_FLIGHT][2] = {};
        u32 signs[IN_FLIGHT][2] = {};
#pragma unroll
        for (int i = 0; i < IN_FLIGHT; ++i) {
            const u32 place = 2 * (first + i * team.size), gaps = fft.gaps_before(place);
#pragma unroll
            for (int half = 0; half < 2; ++half) {
                const u32 column = place - gaps + half;
                if (chunk.holds(column) && !(half && fft.gaps_before(place + 2) > gaps)) {
                    values[i][half] = chunk.data[column];
                    signs[i][half] = chunk.signs_from(column);
                }
            }
        }
#pragma unroll
        for (int i = 0; i < IN_FLIGHT; ++i) {
            const u32 slot = first + i * team.size;
            if (slot >= fft.row_slots) break;
            team.slots[fft.padded(slot)] = {flip(widen(values[i][0]), signs[i][0] << 31),
                                            flip(widen(values[i][1]), signs[i][1] << 31)};
        }
    }
}

// The links of each bucket, in quads: (n_quads, n_buckets), so that a warp reads them coalesced.
struct Buckets {
    const Quad<u32>* links;
    int n_buckets, n_quads;

    // A lane's share of the sum of one bucket.
    DEVICE Complex sum(const Complex* slots, u32 bucket, u32 lane, u32 lanes) const {
        Complex total = {0, 0};
#pragma unroll 2
        for (u32 quad = lane; quad < n_quads; quad += lanes) {
            const Quad<u32> four = links[quad * n_buckets + bucket];
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                const Link link(four.at[k]);
                const Complex value = slots[link.index];
                total.re = fma(link.re_to_re, value.re, fma(link.im_to_re, value.im, total.re));
                total.im = fma(link.im_to_im, value.im, total.im);
            }
        }
        return total;
    }
};

// X lies from column `start` of the FFT on. 2^log_lanes threads share a bucket, which gives one
// real number if there are filters, and else two. `parts` holds the rows of one part after those of
// another.
extern "C" __global__ void __launch_bounds__(MOST_THREADS, FFT_BLOCKS)
fft_apply(Fft fft, Shares shares, Matrix<const Input> X, u32 start, const u32* signs,
          const Complex* filters, Buckets buckets, int log_lanes, Real scale, Matrix<Real> parts) {
#pragma unroll 1
    for (int index = shares.first_chunk(); index < shares.end_chunk(); ++index) {
        if (index > shares.first_chunk()) __syncthreads();
        if (const Team team(fft, shares); team.row < X.n_rows) {
            const Chunk<const Input> chunk(X, team.row, signs, start, shares.step, index);
            if (X.is_aligned && fft.join_radix == 2 && fft.row_slots % 2 == 0) {
                load_quads(fft, team, chunk);
            } else {
                load_singly(fft, team, chunk);
            }
        }
        transform<false>(fft, shares, X.n_rows, filters, index);

        // Every thread makes the same turns, because lanes join their sums by shuffles.
        const Team team(fft, shares);
        const u32 lanes = 1 << log_lanes, lane = team.member & (lanes - 1);
        Real* y = parts.row(blockIdx.y * X.n_rows + team.row);
#pragma unroll 1
        for (u32 first = 0; first < buckets.n_buckets; first += team.size >> log_lanes) {
            const u32 bucket = first + (team.member >> log_lanes);
            const bool exists = team.row < X.n_rows && bucket < buckets.n_buckets;
            const Complex share = exists ? buckets.sum(team.slots, bucket, lane, lanes) : Complex{};
            Real sums[2] = {share.re, share.im};
            sum_over_lanes(sums, lanes);
            if (!exists || lane) continue;
            if (filters) {
                y[bucket] = fma(scale, sums[0], index > shares.first_chunk() ? y[bucket] : 0);
            } else if (parts.is_aligned) {
                reinterpret_cast<Complex*>(y)[bucket] = {scale * sums[0], scale * sums[1]};
            } else {
                y[2 * bucket] = scale * sums[0];
                y[2 * bucket + 1] = scale * sums[1];
            }
        }
    }
}
