// A shifted sketch of one array, of any strides.
// Variants: BATCH=1|2|8
#include "shifted_tiled.cuh"

extern "C" __global__ void __launch_bounds__(MOST_THREADS)
shifted_rows(ShiftedSpec spec, Part X, Batch batch, Tiled plan, Real scale, Real* out) {
    sketch_tiles<Elements, false>(spec, &X, batch, plan, scale, out);
}
