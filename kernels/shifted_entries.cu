// The rows and signs of chosen columns of a shifted sketch. A thread owns a column.
#include "shifted.cuh"

extern "C" __global__ void shifted_entries(ShiftedSpec spec, const i64* columns, i64 n_columns,
                                           int n_segments, int* rows, float* signs) {
    const i64 k = thread_in_grid();
    if (k >= n_columns) return;
    const u64 column = columns[k];
    const auto store = [&](int segment, int row, u32 bits) {
        rows[k * n_segments + segment] = row;
        signs[k * n_segments + segment] = flip(1.0f, bits);
    };
    for_each_entry(spec, column / spec.block_length, column % spec.block_length, n_segments, store);
}
