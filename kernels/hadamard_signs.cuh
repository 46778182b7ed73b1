// The signs and samples of a Hadamard sketch, in the layouts of butterflies.cuh.
#include "butterflies.cuh"

// The random signs of a thread's values in the outer layout.
struct Signs {
    u32 words[HALVES] = {};

    // A warp's 1024 elements of a half need 32 words: each lane draws one, and shuffles share them.
    DEVICE void draw(u64 seed, u32 chunk, int log_chunk) {
        const u32 thread = fresh_thread_index(), lane = thread % WARP;
        const u32 in_chunk = (1 << log_chunk) - 1, bit = 4 * thread & in_chunk;
        const u64 first = u64(chunk) << log_chunk;
#pragma unroll
        for (int half = 0; half < HALVES; ++half) {
            const u32 quad = 8 * half + lane / 4;
            const u32 drawn = 4 * (thread - lane) + (quad << LOG_QUAD_STRIDE) + lane % 4 * 32;
            const u32 word = sign_word(seed, FLIPS, first + (drawn & in_chunk));
            words[half] = 0;
#pragma unroll
            for (int q = 0; q < 8; ++q) {
                const u32 shared = __shfl_sync(ALL_LANES, word, 4 * q + lane / 8);
                words[half] |= (shared >> (u32(first) + bit) % 32 & 15) << 4 * q;
            }
        }
    }

    DEVICE Real apply(Real x, int k) const { return flip(x, words[k / 32] << (31 - k % 32)); }
};

// A sample t in one word, for chunks of length C. From the top: as many bits of t / C as fit, the
// swizzled byte offset of t % C, and in bit 0 the sign of the weight.
// H[t, j] = H[t / C, j / C] * H[t % C, j % C], so a chunk adds its own entry t % C to the sample,
// with the parity of (t / C) & chunk as a further sign.
constexpr int OFFSET_BITS = 16 + WIDE;

DEVICE Real& place_of(Real* tile, u32 sample, u32 row, int log_chunk) {
    const u32 offset = sample & ((1 << OFFSET_BITS) - 4);
    const u32 of_row = swizzle(row << log_chunk) * u32(sizeof(Real));
    return *reinterpret_cast<Real*>(reinterpret_cast<char*>(tile) + (offset ^ of_row));
}

DEVICE Real with_sign_of(Real x, u32 sample, u32 chunk) {
    return flip(x, __popc(sample & (chunk << OFFSET_BITS | 1)) << 31);
}
