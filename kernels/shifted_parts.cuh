// The dense input of a shifted sketch: one array or many, taken by value from the launch.
//
// The blocks that the arrays touch are numbered in turn, as steps, and the y axis of the grid
// shares the steps out. Two arrays that meet inside a block each have a step for it.
#include "shifted.cuh"

// As many as fit, with the other arguments, in the 4 KiB that every CUDA version allows a launch.
constexpr int MOST_PARTS = 80;

// Features `first` to `first + width`. Its steps stop at `end`, and step k is block k + `lead`.
struct Part {
    const Input* data;
    i64 pitch, first, width, end, lead;
};

struct Parts {
    Part at[MOST_PARTS];
};

// What all the arrays of a launch have in common. Features lie `stride` elements apart.
struct Batch {
    i64 n_rows, stride, n_steps, steps_each;
};

// Walks through the steps of one block of threads, in runs that stay in one array and one group.
template <bool IS_MANY>
struct Cursor {
    const Part* parts;
    i64 step, end;
    int index = 0;

    DEVICE Cursor(const Part* parts, const Batch& batch)
        : parts(parts),
          step(blockIdx.y * batch.steps_each),
          end(min(step + batch.steps_each, batch.n_steps)) {
        advance(0);
    }
    DEVICE bool is_done() const { return step >= end; }
    DEVICE const Part& part() const { return parts[index]; }
    DEVICE i64 block() const { return step + part().lead; }
    DEVICE int run(int most) const {
        return min(min(end, part().end) - step, i64(min(most, int(GROUP - u32(block()) % GROUP))));
    }
    DEVICE void advance(int count) {
        step += count;
        while (IS_MANY && step < end && step >= part().end) ++index;
    }
};
