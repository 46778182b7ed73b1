// The rows of a transform that each bucket sums.
#include "random.cuh"

enum Sampling { UNIFORM, STRATIFIED, CONSECUTIVE };

struct HashSpec {
    u64 seed;
    i64 length;
    int n_buckets, bucket_size, sampling, weights;
};

struct Sample {
    i64 row;
    float weight;
};

DEVICE Sample draw_sample(const HashSpec& spec, int bucket, int i) {
    const Quad<u32> words = philox(spec.seed, SAMPLES, bucket, i);
    u64 row = __umul64hi(u64(words.at[1]) << 32 | words.at[0], spec.length);
    if (spec.sampling == STRATIFIED) row = (i * spec.length + row) / u32(spec.bucket_size);
    if (spec.sampling == CONSECUTIVE) row = u64(bucket) * spec.bucket_size + i;
    return {i64(row), weight_of(spec.weights, words.at[2])};
}
