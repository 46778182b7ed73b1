// Products with a circulant's filters, between two calls of cuFFT. Spectra have the shape
// (blocks, rows, n_bins), and filters (blocks, n_bins). A thread owns one bin of one row.
#include "dft.cuh"

// total (+)= the sum over the blocks of spectra * filters, in a fixed order.
extern "C" __global__ void sum_filtered(const Complex* __restrict__ spectra,
                                        const Complex* __restrict__ filters, int n_blocks,
                                        u32 n_bins, u32 count, bool is_first,
                                        Complex* __restrict__ total) {
    const u32 index = u32(thread_in_grid());
    if (index >= count) return;
    spectra += index;
    filters += index % n_bins;
    Complex sum = {0, 0};
#pragma unroll 4
    for (i64 block = 0; block < n_blocks; ++block) {
        sum = sum + times<false>(spectra[block * count], filters[block * n_bins]);
    }
    total[index] = is_first ? sum : total[index] + sum;
}

// The transpose of sum_filtered.
extern "C" __global__ void spread_filtered(const Complex* __restrict__ total,
                                           const Complex* __restrict__ filters, int n_blocks,
                                           u32 n_bins, u32 count, Complex* __restrict__ spectra) {
    const u32 index = u32(thread_in_grid());
    if (index >= count) return;
    spectra += index;
    filters += index % n_bins;
    const Complex value = total[index];
#pragma unroll 4
    for (i64 block = 0; block < n_blocks; ++block) {
        spectra[block * count] = times<true>(value, filters[block * n_bins]);
    }
}
