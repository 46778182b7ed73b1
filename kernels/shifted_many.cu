// A shifted sketch of rows that lie in many arrays.
// Variants: BATCH=1|2|8
#include "shifted_tiled.cuh"

extern "C" __global__ void __launch_bounds__(MOST_THREADS)
shifted_many(ShiftedSpec spec, const __grid_constant__ Parts X, Batch batch, Tiled plan, Real scale,
             Real* out) {
    sketch_tiles<Elements, true>(spec, X.at, batch, plan, scale, out);
}
