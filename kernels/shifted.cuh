// The shifts and signs of a shifted sketch, as docs/format.md fixes them.
#include "random.cuh"

constexpr u32 SHIFTS = 7, SHIFTED_SIGNS = 8;
// The signs of this many blocks, a group, at one output are the bits of one word.
constexpr int GROUP = 32;

struct ShiftedSpec {
    u64 seed;
    int n_components, nnz, block_length, n_long;

    DEVICE int start(int segment) const { return segment * block_length + min(segment, n_long); }
    DEVICE int length(int segment) const { return block_length + (segment < n_long); }

    // The words from which a block draws its shifts in this segment and the rest of its four.
    DEVICE Quad<u32> shift_words(u64 block, int segment) const {
        return philox(seed, SHIFTS, block, u32(segment) / 4);
    }
    DEVICE int shift(const Quad<u32>& words, int segment) const {
        return __umulhi(pick(words, segment), length(segment));
    }
    DEVICE int shift(u64 block, int segment) const {
        return shift(shift_words(block, segment), segment);
    }

    // The words of places 4 * quad to 4 * quad + 3 of a segment, for the group of this block.
    DEVICE Quad<u32> sign_words(u64 block, int segment, u32 quad) const {
        return philox(seed, SHIFTED_SIGNS, (u64(segment) << 36) + block / GROUP, quad);
    }
};

// `place` modulo `length`, where it is below twice that.
DEVICE u32 wrap(u32 place, u32 length) { return min(place, place - length); }

// Brings the sign of a block to the top of its group's word.
DEVICE u32 sign_on_top(u32 word, u32 block) { return word << (~block % GROUP); }

// Calls visit(segment, row, bits) for the first entries of a column. The sign is the top bit.
template <class Visit>
DEVICE void for_each_entry(const ShiftedSpec& spec, u64 block, int t, int n_segments, Visit visit) {
    Quad<u32> shifts = {};
#pragma unroll 1
    for (int segment = 0; segment < n_segments; ++segment) {
        if (segment % 4 == 0) shifts = spec.shift_words(block, segment);
        const u32 place = wrap(t + spec.shift(shifts, segment), spec.length(segment));
        const u32 word = pick(spec.sign_words(block, segment, place / 4), place);
        visit(segment, spec.start(segment) + place, sign_on_top(word, block));
    }
}
