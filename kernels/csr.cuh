// Compressed sparse rows, whose indices may be unsorted or repeated.
#include "common.cuh"

// Row r has the nonzeros from starts[r] to ends[r]. The index arrays are all of one width.
struct CsrRows {
    const Real* data;
    const void *indices, *starts, *ends;
    i64 n_rows;
    bool is_wide;

    DEVICE i64 read(const void* array, i64 k) const {
        return is_wide ? static_cast<const i64*>(array)[k] : static_cast<const int*>(array)[k];
    }
    DEVICE i64 column(i64 k) const { return read(indices, k); }
    DEVICE i64 start(i64 row) const { return read(starts, row); }
    DEVICE i64 end(i64 row) const { return read(ends, row); }

    // The row of nonzero k, where each row starts at the end of the one before.
    DEVICE i64 row_of(i64 k) const {
        i64 low = 0, high = n_rows - 1;
        while (low < high) {
            const i64 middle = (low + high) / 2;
            if (end(middle) > k) {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        return low;
    }
};

// sums[column] += term for each lane whose column is not negative. The whole warp calls this.
DEVICE void add_in_lane_order(Real* sums, i64 column, Real term) {
    const u32 peers = __match_any_sync(ALL_LANES, column);
    int wait = column < 0 ? -1 : __popc(peers & ((1u << threadIdx.x % WARP) - 1));
    do {
        if (wait == 0) sums[column] += term;
        __syncwarp();
    } while (__any_sync(ALL_LANES, --wait >= 0));
}
