// What lists.cu packs and sparse_tiled.cu walks.
#include "common.cuh"

struct Layout {
    int threads, tile_width, n_components, n_groups, n_sharers;
};

struct Lists {
    const int* bounds;  // The first step of each list, by tile, group, warp and sum.
    u16* entries;       // Of shape (steps, WARP, 2).
    float* weights;     // The same, or null if signs suffice.
};
