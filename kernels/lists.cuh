// What lists.cu packs and sparse_tiled.cu walks.
//
// A walker is one set of sums in one warp. It goes through rounds, in which each of its lanes takes
// ROUND entries. An entry is 16 bits: the position of a column in the ring, below a sign.
#include "common.cuh"

constexpr int ROUND = 4;
// With four pieces a sum takes two entries of a round, to give the packer a choice of parities.
constexpr int TURNS = PIECES == 4 ? 2 : 1;
constexpr int SET_SUMS = ROUND / TURNS;

struct Layout {
    int tile_width, n_slots;  // The ring holds this many tiles, and then two columns of zeros.
    int n_sharers;            // Lanes that share an output.
};

struct Lists {
    const int* bounds;        // The first round of each tile, by walker and tile.
    Vector<u32, 2>* entries;  // By round and lane.
    Quad<float>* weights;     // The same, or null if signs suffice.
};

// Where a column of a tile lies in its slot. The exchanges keep stores free of bank conflicts.
DEVICE u32 position_of(u32 column) {
    return column ^ (PIECES == 4 ? column >> 2 & 1 : column >> 3 & 3);
}
