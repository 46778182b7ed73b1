// A shifted sketch of the columns of a tall matrix, whose rows are made of aligned quads.
#define BATCH 8
#include "shifted_tiled.cuh"

// What a thread has fetched. The rows of the sketch are neighbours in memory.
struct Quads {
    Packed<Input, 4> at[PLACES][ROWS / 4];

    DEVICE void fetch(int place, const Input* x, i64) {
#pragma unroll
        for (int k = 0; k < ROWS / 4; ++k) {
            at[place][k] = reinterpret_cast<const Packed<Input, 4>*>(x)[k];
        }
    }
    DEVICE Real value(int place, int row) const { return at[place][row / 4][row % 4]; }
};

extern "C" __global__ void __launch_bounds__(MOST_THREADS)
shifted_columns(ShiftedSpec spec, Part X, Batch batch, Tiled plan, Real scale, Real* out) {
    sketch_tiles<Quads, false>(spec, &X, batch, plan, scale, out);
}
