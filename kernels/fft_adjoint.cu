// The transpose of fft_apply in one pass: each slot sums the buckets that sample it, the transform
// runs back in shared memory, and the result is written once, with its signs.
#include "fft.cuh"

// Four slots that have about as many links each. Link k of every quad belongs to slot k.
struct alignas(16) Run {
    u32 first, end, slots[2];  // Slots take 16 bits each.
};

// Runs are sorted by length, so that the threads of a warp finish together.
struct Spreading {
    const Run* runs;
    const Quad<u32>* links;
    int n_runs;

    DEVICE void fill(const Team& team, const Input* y, bool has_pairs) const {
#pragma unroll 1
        for (u32 index = team.member; index < n_runs; index += team.size) {
            const Run run = runs[index];
            Complex totals[4] = {};
#pragma unroll 1
            for (u32 quad = run.first; quad < run.end; ++quad) {
                const Quad<u32> four = links[quad];
#pragma unroll
                for (int k = 0; k < 4; ++k) {
                    const Link link(four.at[k]);
                    const Input* bucket = y + link.index;
                    const Real re = widen(bucket[0]), im = has_pairs ? widen(bucket[1]) : 0;
                    totals[k].re = fma(link.re_to_re, re, totals[k].re);
                    totals[k].im = fma(link.im_to_im, im, fma(link.im_to_re, re, totals[k].im));
                }
            }
#pragma unroll
            for (int k = 0; k < 4; ++k) {
                team.slots[run.slots[k / 2] >> k % 2 * 16 & 0xFFFF] = totals[k];
            }
        }
    }
};

DEVICE void store_quads(const Fft& fft, const Team& team, const Chunk<Real>& chunk, Real scale) {
#pragma unroll 2
    for (u32 column = 4 * team.member; column < chunk.width; column += 4 * team.size) {
        const Complex* source = team.slots + fft.padded(column / 2);
        const Complex low = source[0], high = source[1];
        const u32 bits = chunk.signs_from(column);
        *reinterpret_cast<Quad<Real>*>(chunk.data + column) = {
            {flip(scale * low.re, bits << 31), flip(scale * low.im, bits << 30),
             flip(scale * high.re, bits << 29), flip(scale * high.im, bits << 28)}};
    }
}

DEVICE void store_singly(const Fft& fft, const Team& team, const Chunk<Real>& chunk, Real scale) {
#pragma unroll 1
    for (u32 place = team.member; place < 2 * fft.row_slots; place += team.size) {
        const u32 gaps = fft.gaps_before(place), column = place - gaps;
        if (!chunk.holds(column) || fft.gaps_before(place + 1) > gaps) continue;
        const Real value = reinterpret_cast<Real*>(team.slots + fft.padded(place / 2))[place % 2];
        chunk.data[column] = flip(scale * value, chunk.signs_from(column) << 31);
    }
}

extern "C" __global__ void __launch_bounds__(MOST_THREADS, FFT_BLOCKS)
fft_adjoint(Fft fft, Shares shares, Matrix<const Input> Y, Spreading spreading,
            const Complex* filters, const u32* signs, Real scale, Matrix<Real> out) {
#pragma unroll 1
    for (int index = shares.first_chunk(); index < shares.end_chunk(); ++index) {
        if (index > shares.first_chunk()) __syncthreads();
        if (const Team team(fft, shares); team.row < Y.n_rows) {
            spreading.fill(team, Y.row(team.row), !filters);
        }
        transform<true>(fft, shares, Y.n_rows, filters, index);
        if (const Team team(fft, shares); team.row < Y.n_rows) {
            const Chunk<Real> chunk(out, team.row, signs, 0, shares.step, index);
            if (out.is_aligned && fft.join_radix == 2) store_quads(fft, team, chunk, scale);
            else store_singly(fft, team, chunk, scale);
        }
    }
}
