// A sparse matrix whose entries are sorted by the output that they feed.
#include "common.cuh"

// Run t has the entries from bounds[t] to bounds[t + 1], and is added to output targets[t], or to
// output t if `targets` is null.
struct Runs {
    const int *bounds, *sources;
    const float* weights;
    const i64* targets;
    int n_runs;
};
