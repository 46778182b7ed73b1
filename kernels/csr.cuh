// Compressed sparse rows, whose indices may be unsorted or repeated.
#include "common.cuh"

// Row r has the nonzeros from starts[r] to ends[r]. The index arrays are all 32 or all 64 bits wide.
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
};
