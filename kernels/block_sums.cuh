// Sums in shared memory to which every thread of a block may add, with repeatable results.
//
// A float32 term whose exponent lies in the current window is added exactly, as a 64-bit integer,
// so the order cannot matter. Any other term (float64, far larger or smaller than its neighbours,
// NaN, infinite) is added in floating point: threads that want the same sum bid for it with an
// integer atomic, and the highest ticket adds first. Nothing is lost that float32 would keep.
#include "common.cuh"

constexpr int MAX_THREADS = 1024;
constexpr u32 WORDS = sizeof(Real) / 4;

class BlockSums {
  public:
    // Threads spread over `n_copies` of the outputs, so that each sum gets under 2^16 terms and
    // few bids are contested. `n_bids` is a power of two; sums that share a bid only wait longer.
    DEVICE BlockSums(int n_outputs, int n_copies, int n_bids, bool has_integers)
        : n_outputs(n_outputs),
          n_sums(n_outputs * n_copies),
          n_bids(n_bids),
          own_copy(threadIdx.x % n_copies * n_outputs),
          has_integers(has_integers && WORDS == 1) {
        const u32 n_words = n_sums * (this->has_integers ? 3 : WORDS) + n_bids;
#pragma unroll 4
        for (u32 k = threadIdx.x; k < n_words; k += blockDim.x) shared_memory<u32>()[k] = 0;
        __syncthreads();
    }

    // Adds the first `count` terms to their outputs. The whole block calls this.
    DEVICE void add(const Quad<int>& outputs, Quad<Real> terms, int count) {
        Quad<u32> places;
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            places.at[i] = own_copy + outputs.at[i];
            if (i >= count) terms.at[i] = 0;  // From here on, zero means done.
        }
#pragma unroll 1
        for (bool has_moved = false; has_integers; has_moved = true) {
            add_as_integers(places, terms, count);
            const int n_waiting = __syncthreads_count(has_any(terms));
            if (n_waiting == 0) return;
            if (has_moved || 8 * n_waiting < blockDim.x) break;
            move_window(terms);
        }
        do {
            bid_once(places, terms);
        } while (__syncthreads_or(has_any(terms)));
    }

    DEVICE void write(Real scale, Real* out) {
        if (has_integers) empty_integers();
        __syncthreads();
        for (u32 output = threadIdx.x; output < n_outputs; output += blockDim.x) {
            Real total = 0;
#pragma unroll 4
            for (u32 place = output; place < n_sums; place += n_outputs) total += sum(place);
            out[output] = scale * total;
        }
    }

  private:
    // Shared memory holds the bids, the sums, and the low and high words of the integers.
    DEVICE u32& bid(u32 place) { return shared_memory<u32>()[place & (n_bids - 1)]; }
    DEVICE Real& sum(u32 place) { return shared_memory<Real>()[n_bids / WORDS + place]; }
    DEVICE u32& low(u32 place) { return shared_memory<u32>()[n_bids + n_sums + place]; }
    DEVICE u32& high(u32 place) { return shared_memory<u32>()[n_bids + 2 * n_sums + place]; }

    DEVICE static bool has_any(const Quad<Real>& terms) {
        return terms.at[0] != 0 || terms.at[1] != 0 || terms.at[2] != 0 || terms.at[3] != 0;
    }

    // In halves, because shared memory has no 64-bit atomic addition in hardware.
    DEVICE void add_as_integers(const Quad<u32>& places, Quad<Real>& terms, int count) {
        u32 highs[4];
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            const float scaled = terms.at[i] * to_integer;
            // From 2^23 up, a float32 is a whole number.
            const bool is_inside = fabsf(scaled) >= 0x1p23f && fabsf(scaled) < 0x1p47f;
            const u64 value = __float2ll_rn(is_inside ? scaled : 0);
            if (is_inside) terms.at[i] = 0;
            highs[i] = value >> 32;
            if (i < count) highs[i] += atomicAdd(&low(places.at[i]), u32(value)) > ~u32(value);
        }
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (i < count) atomicAdd(&high(places.at[i]), highs[i]);
        }
    }

    DEVICE void empty_integers() {
        const float from_integer = __uint_as_float((254 << 23) - __float_as_uint(to_integer));
#pragma unroll 1
        for (u32 place = fresh_thread_index(); place < n_sums; place += blockDim.x) {
            sum(place) += __ll2float_rn(u64(high(place)) << 32 | low(place)) * from_integer;
            low(place) = high(place) = 0;
        }
    }

    // Puts the top of the window a little above the largest finite term that waits.
    DEVICE void move_window(const Quad<Real>& terms) {
        empty_integers();
        u32 exponent = 45;  // Any lower, and the factor would not be a float32.
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            exponent = max(exponent, (__float_as_uint(terms.at[i]) >> 23 & 0xFF) % 0xFF);
        }
        atomicMax(&bid(0), next_round() + exponent);
        __syncthreads();
        to_integer = __uint_as_float((298 - (bid(0) - first_ticket)) << 23);
    }

    DEVICE void bid_once(const Quad<u32>& places, Quad<Real>& terms) {
        const u32 ticket = next_round() + 4 * fresh_thread_index();
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (terms.at[i] != 0) atomicMax(&bid(places.at[i]), ticket + i);
        }
        __syncthreads();
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            if (terms.at[i] != 0 && bid(places.at[i]) == ticket + i) {
                sum(places.at[i]) += terms.at[i];
                terms.at[i] = 0;
            }
        }
    }

    // Its tickets outbid those of all earlier rounds, so bids need no clearing.
    DEVICE u32 next_round() { return first_ticket += 4 * MAX_THREADS; }

    const u32 n_outputs, n_sums, n_bids, own_copy;
    const bool has_integers;
    u32 first_ticket = 0;
    float to_integer = 0;  // A power of two, or zero before there is a window.
};
