// Positions, signs and weights, written to memory for tables and for Sketch.columns.
#include "columns.cuh"
#include "samples.cuh"

// A thread a column, for at most MAX_DRAWN nonzeros.
extern "C" __global__ void short_entries(SparseSpec spec, const i64* columns, i64 n_columns,
                                         int* rows, float* weights) {
    const i64 k = thread_in_grid();
    if (k >= n_columns) return;
    for_each_entry(spec, columns[k], [&](int slot, int row, float weight) {
        rows[k * spec.nnz + slot] = row;
        weights[k * spec.nnz + slot] = weight;
    });
}

// A cell of an open-addressed hash table: a drawn row, and the first slot that drew it.
struct FirstDraw {
    u32 row, slot;
};
constexpr u32 VACANT = 0xFFFFFFFFu;

// A block a column, in O(nnz) time. Floyd's algorithm looks sequential, but a draw is already
// taken just when an earlier slot drew it too, or when it is the newest row of an earlier slot
// whose own draw was taken. A hash table answers the first, and the second is a short chain.
// The table has `capacity` cells a column, a power of two, in shared memory if `spill` is null.
extern "C" __global__ void __launch_bounds__(1024)
long_entries(SparseSpec spec, const i64* columns, FirstDraw* spill, int capacity, int* rows,
             float* weights) {
    const u64 column = columns[blockIdx.x];
    const i64 origin = i64(blockIdx.x) * spec.nnz;
    FirstDraw* table = spill ? spill + i64(blockIdx.x) * capacity : shared_memory<FirstDraw>();
    const auto word_of = [&](u32 purpose, int slot) {
        return pick(philox(spec.seed, purpose, column, slot / 4), slot);
    };
    const auto home_of = [&](u32 row) { return __umulhi(row * 0x9E3779B9u, capacity); };

    for (int k = threadIdx.x; k < capacity; k += blockDim.x) table[k] = {VACANT, VACANT};
    __syncthreads();
    for (int slot = threadIdx.x; slot < spec.nnz; slot += blockDim.x) {
        const u32 word = word_of(SPARSE_ROWS, slot), row = draw_row(spec, slot, word);
        u32 cell = home_of(row);
        while (true) {
            const u32 found = atomicCAS(&table[cell].row, VACANT, row);
            if (found == VACANT || found == row) break;
            cell = (cell + 1) & (capacity - 1);
        }
        atomicMin(&table[cell].slot, u32(slot));
        rows[origin + slot] = row;
        const u32 source = spec.weights == GAUSSIAN ? word_of(SPARSE_WEIGHTS, slot) : word;
        weights[origin + slot] = weight_of(spec.weights, source);
    }
    __syncthreads();
    for (int slot = threadIdx.x; slot < spec.nnz; slot += blockDim.x) {
        u32 link = slot, row = rows[origin + slot];
        while (true) {
            u32 cell = home_of(row);
            while (table[cell].row != row) cell = (cell + 1) & (capacity - 1);
            if (table[cell].slot < link) {
                rows[origin + slot] = newest_row(spec, slot);
                break;
            }
            const u32 introducer = row - newest_row(spec, 0);  // Wraps round if there is none.
            if (introducer >= link) break;
            link = introducer;
            row = draw_row(spec, link, word_of(SPARSE_ROWS, link));
        }
    }
}

extern "C" __global__ void random_signs(u64 seed, u32 purpose, const i64* indices, i64 count,
                                        float* signs) {
    const i64 k = thread_in_grid();
    if (k >= count) return;
    const u64 index = indices[k];
    signs[k] = with_sign(1.0f, sign_word(seed, purpose, index) >> (index % 32));
}

// The samples of spec.n_buckets buckets, from `first_bucket` on.
extern "C" __global__ void hash_samples(HashSpec spec, int first_bucket, i64* rows,
                                        float* weights) {
    const int k = int(thread_in_grid());
    if (k >= spec.n_buckets * spec.bucket_size) return;
    const Sample sample =
        draw_sample(spec, first_bucket + k / spec.bucket_size, k % spec.bucket_size);
    rows[k] = sample.row;
    weights[k] = sample.weight;
}
