// Real FFTs of a tile of rows, in place in shared memory, for any length n = 2^a 3^b 5^c 7^d.
//
// With r the least prime factor of n, a row is r interleaved real strands of length n / r. Two
// neighbouring strands lie in one complex slot, and an odd r leaves half a slot zero. Passes
// transform all the complex strands, and leave their frequencies in digit-reversed order. The join
// then parts each strand from its partner, using frequencies k and -k, and takes the last step of
// radix r. Nothing is ever put back in order: the host's tables say where each frequency lies.
//
// The length is no constant, so one compilation serves every sketch.
#include "dft.cuh"

constexpr int MOST_THREADS = 512;
constexpr int FFT_BLOCKS = sizeof(Real) == 4 ? 2 : 1;  // To an SM, which sets the register budget.

struct alignas(16) Pass {
    u32 radix, stride;
    u32 reciprocal;      // 2^31 / stride, rounded up.
    int first_twiddle;   // Negative in the last pass, which has none.
};

struct Fft {
    const Pass* passes;
    const Complex* twiddles;
    const u32* pairs;              // The slots of frequencies k and -k, 16 bits each.
    const Complex* join_twiddles;  // (r - 1, n_pairs)
    int n_passes, n_pairs, join_radix;
    u32 row_slots, pad_shift;  // A free slot after every 2^pad_shift avoids bank conflicts.
    u32 gap_reciprocal;        // 2^32 / (r + 1), rounded up, if r is odd; else zero.

    DEVICE u32 padded(u32 slot) const { return slot + (slot >> pad_shift); }

    // A place is half a slot. This many places before the given one are the zeros of an odd r.
    DEVICE u32 gaps_before(u32 place) const { return __umulhi(place, gap_reciprocal); }
};

// How a launch is cut up. A block takes a run of chunks, each of `step` features, of a tile of
// rows. Only a long circulant has more than one chunk.
struct Shares {
    int log_team, log_rows, step, n_chunks, chunks_per_part;

    DEVICE i64 first_row() const { return i64(blockIdx.x) << log_rows; }
    DEVICE int first_chunk() const { return blockIdx.y * chunks_per_part; }
    DEVICE int end_chunk() const { return min(first_chunk() + chunks_per_part, n_chunks); }
};

// The threads that share one row in every step but the passes.
struct Team {
    i64 row;
    Complex* slots;
    u32 member, size;

    DEVICE Team(const Fft& fft, const Shares& shares) {
        const u32 thread = fresh_thread_index(), index = thread >> shares.log_team;
        row = shares.first_row() + index;
        slots = shared_memory<Complex>() + index * fft.padded(fft.row_slots);
        size = 1 << shares.log_team;
        member = thread & (size - 1);
    }
};

// A table entry that ties one slot to one bucket: an index, under three weights of 0 or +-2. Each
// weight is the top two bits of a floating-point number.
struct Link {
    u32 index;
    Real re_to_re, im_to_im, im_to_re;

    DEVICE explicit Link(u32 word)
        : index(word & 0x3FFFFFF),
          re_to_re(weight(word)),
          im_to_im(weight(word << 2)),
          im_to_re(weight(word << 4)) {}

    DEVICE static Real weight(u32 word) {
        if constexpr (sizeof(Real) == 4) return __uint_as_float(word & 0xC0000000);
        else return __longlong_as_double(u64(word & 0xC0000000) << 32);
    }
};

// The same number, which the compiler takes for a new one. Its multiples are then added up as they
// are needed, not kept in scarce registers.
DEVICE u32 fresh(u32 number) {
    asm volatile("" : "+r"(number));
    return number;
}

// Going back undoes a forward pass, so it takes the twiddle factors first.
template <bool IS_BACK, int RADIX>
DEVICE void run_pass(const Fft& fft, const Pass& pass, u32 n_slots) {
    const u32 padded_stride = fft.padded(pass.stride);
#pragma unroll 1
    for (u32 index = fresh_thread_index(); index * RADIX < n_slots; index += blockDim.x) {
        const u32 group_start = __umulhi(2 * index, pass.reciprocal) * pass.stride;
        const u32 j = index - group_start;
        Complex* slot = shared_memory<Complex>() + fft.padded(group_start * RADIX + j);
        // A warp's factors for one output are neighbours, and those for the next come after them.
        const Complex* w = fft.twiddles + (pass.first_twiddle + j + (j & -WARP) * (RADIX - 2));
        Complex x[RADIX];
        u32 step = fresh(padded_stride);
#pragma unroll
        for (int k = 0; k < RADIX; ++k, slot += step) x[k] = *slot;
        if (!IS_BACK) dft<IS_BACK>(x);
        if (pass.first_twiddle >= 0) {
#pragma unroll
            for (int k = 1; k < RADIX; ++k) x[k] = times<IS_BACK>(x[k], w[(k - 1) * WARP]);
        }
        if (IS_BACK) dft<IS_BACK>(x);
        step = fresh(padded_stride);
#pragma unroll
        for (int k = RADIX - 1; k >= 0; --k) *(slot -= step) = x[k];
    }
}

// The whole block calls this. It has a barrier before every pass, and one at the end.
template <bool IS_BACK>
DEVICE void run_passes(const Fft& fft, int n_rows) {
    const u32 n_slots = n_rows * fft.row_slots;
#pragma unroll 1
    for (int index = 0; index < fft.n_passes; ++index) {
        const Pass pass = fft.passes[IS_BACK ? fft.n_passes - 1 - index : index];
        __syncthreads();
        if (pass.radix == 16) run_pass<IS_BACK, 16>(fft, pass, n_slots);
        else if (pass.radix == 8) run_pass<IS_BACK, 8>(fft, pass, n_slots);
        else if (pass.radix == 4) run_pass<IS_BACK, 4>(fft, pass, n_slots);
        else if (pass.radix == 2) run_pass<IS_BACK, 2>(fft, pass, n_slots);
        else if (pass.radix == 3) run_pass<IS_BACK, 3>(fft, pass, n_slots);
        else if (pass.radix == 5) run_pass<IS_BACK, 5>(fft, pass, n_slots);
        else if (pass.radix == 6) run_pass<IS_BACK, 6>(fft, pass, n_slots);
        else if (pass.radix == 7) run_pass<IS_BACK, 7>(fft, pass, n_slots);
        else run_pass<IS_BACK, 9>(fft, pass, n_slots);
    }
    __syncthreads();
}

// Frequencies k and -k of the strands, which give frequencies k + q n / R of the row for q < R.
// The first SLOTS of those are kept at k and the rest at -k, unless these are the same place.
// The rest are then mirror images, but for the real frequency n / 2, which shares slot 0.
template <int R>
struct Pair {
    static constexpr int SLOTS = (R + 1) / 2;
    Complex *here, *there;
    Complex x[R], twiddles[R];
    bool holds_both_ends;

    DEVICE Pair(const Fft& fft, Complex* slots, u32 index) {
        const u32 places = fft.pairs[index];
        here = slots + (places & 0xFFFF);
        there = slots + (places >> 16);
        holds_both_ends = R == 2 && places == 0;
#pragma unroll
        for (int p = 1; p < R; ++p) twiddles[p] = fft.join_twiddles[(p - 1) * fft.n_pairs + index];
    }

    // x becomes twice the row's spectrum.
    DEVICE void join() {
#pragma unroll
        for (int s = 0; s < SLOTS; ++s) {
            const Complex a = here[s], b = conjugate(there[s]);
            x[2 * s] = a + b;
            if (2 * s + 1 < R) x[2 * s + 1] = quarter_turn<false>(a - b);
        }
#pragma unroll
        for (int p = 1; p < R; ++p) x[p] = times<false>(x[p], twiddles[p]);
        dft<false>(x);
    }

    // The inverse of `join`, or its transpose, in which a place that is both k and -k gets both.
    DEVICE void split(bool is_transpose) {
        dft<true>(x);
#pragma unroll
        for (int p = 1; p < R; ++p) x[p] = times<true>(x[p], twiddles[p]);
#pragma unroll
        for (int s = 0; s < SLOTS; ++s) {
            const Complex odd = 2 * s + 1 < R ? quarter_turn<true>(x[2 * s + 1]) : Complex{0, 0};
            const Complex a = x[2 * s] + odd, b = conjugate(x[2 * s] - odd);
            there[s] = b;
            here[s] = is_transpose && here == there ? a + b : a;
        }
    }

    DEVICE void write() {
        const Real other_end = x[1].re, im = x[0].im;
        x[0].im = holds_both_ends ? other_end : im;
#pragma unroll
        for (int q = SLOTS; q < R; ++q) there[q - SLOTS] = x[q];
#pragma unroll
        for (int q = 0; q < SLOTS; ++q) here[q] = x[q];
    }

    DEVICE void read() {
#pragma unroll
        for (int q = 0; q < SLOTS; ++q) x[q] = here[q];
#pragma unroll
        for (int q = SLOTS; q < R; ++q) {
            const Complex value = there[q - SLOTS];
            x[q] = {here == there ? 0 : value.re, here == there ? 0 : value.im};
        }
        const Real re = x[1].re, im = x[0].im;
        x[1].re = holds_both_ends ? im : re;
        x[0].im = holds_both_ends ? 0 : im;
    }
};

template <bool IS_ADJOINT, int R>
DEVICE void visit_pairs(const Fft& fft, const Team& team, const Complex* filter) {
#pragma unroll 1
    for (u32 index = team.member; index < fft.n_pairs; index += team.size) {
        Pair<R> pair(fft, team.slots, index);
        if (filter) {
            pair.join();
#pragma unroll
            for (int q = 0; q < R; ++q) {
                pair.x[q] = times<IS_ADJOINT>(pair.x[q], filter[q * fft.n_pairs + index]);
            }
            pair.split(false);
        } else if (IS_ADJOINT) {
            pair.read();
            pair.split(true);
        } else {
            pair.join();
            pair.write();
        }
    }
}

// The whole block calls this, on the tile that it has just written. Without filters, rows become
// spectra, or the reverse in the adjoint. With them, rows are convolved with the chunk's filter.
template <bool IS_ADJOINT>
DEVICE void transform(const Fft& fft, const Shares& shares, i64 n_rows, const Complex* filters,
                      int chunk) {
    const int rows_here = int(min(n_rows - shares.first_row(), i64(1) << shares.log_rows));
    if (filters || !IS_ADJOINT) run_passes<false>(fft, rows_here);
    else __syncthreads();
    const Team team(fft, shares);
    const Complex* filter = filters ? filters + i64(chunk) * fft.join_radix * fft.n_pairs : nullptr;
    if (team.row < n_rows) {
        if (fft.join_radix == 2) visit_pairs<IS_ADJOINT, 2>(fft, team, filter);
        else if (fft.join_radix == 3) visit_pairs<IS_ADJOINT, 3>(fft, team, filter);
        else if (fft.join_radix == 5) visit_pairs<IS_ADJOINT, 5>(fft, team, filter);
        else visit_pairs<IS_ADJOINT, 7>(fft, team, filter);
    }
    if (filters || IS_ADJOINT) run_passes<true>(fft, rows_here);
    else __syncthreads();
}

// The features of one chunk of a row in global memory, which lie from column `start` of the FFT on.
template <class T>
struct Chunk {
    T* data;           // Where column 0 would lie.
    const u32* signs;  // A bit for each column.
    u32 start, width;

    DEVICE Chunk(const Matrix<T>& X, i64 row, const u32* all_signs, u32 start, int step, int chunk)
        : data(X.row(row) + (i64(chunk) * step - start)),
          signs(all_signs + i64(chunk) * (step / 32)),
          start(start),
          width(u32(min(X.width - i64(chunk) * step, i64(step)))) {}

    DEVICE bool holds(u32 column) const { return column - start < width; }
    DEVICE u32 signs_from(u32 column) const { return signs[column / 32] >> column % 32; }
};
