// Complex numbers, and short Fourier transforms in registers. Nothing is normalised.
#include "common.cuh"

struct alignas(2 * sizeof(Real)) Complex {
    Real re, im;
};

DEVICE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
DEVICE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
DEVICE Complex conjugate(Complex a) { return {a.re, -a.im}; }

// a * w going forward, and a times the conjugate of w going back.
template <bool IS_BACK>
DEVICE Complex times(Complex a, Complex w) {
    if (IS_BACK) return {fma(a.re, w.re, a.im * w.im), fma(a.im, w.re, -a.re * w.im)};
    return {fma(a.re, w.re, -a.im * w.im), fma(a.im, w.re, a.re * w.im)};
}

// a * -i going forward, and a * i going back.
template <bool IS_BACK>
DEVICE Complex quarter_turn(Complex a) {
    return IS_BACK ? Complex{-a.im, a.re} : Complex{a.im, -a.re};
}

// exp(-2 pi i k / N) for every k, worked out by the compiler.
template <int N>
struct UnitRoots {
    Complex at[N] = {};

    constexpr UnitRoots() {
        for (int k = 0; k < N; ++k) {
            // Taylor's series keeps the last bit only near zero, so quarter turns come out first.
            const int quarters = (8 * k + N) / (2 * N);
            const double angle = 1.5707963267948966 * (4 * k - quarters * N) / N;
            double re = 1, im = 1;
            for (int power = 20; power > 0; power -= 2) {
                re = 1 - re * angle * angle / (power * (power - 1));
                im = 1 - im * angle * angle / (power * (power + 1));
            }
            at[k] = {Real(re), Real(-angle * im)};
            for (int turn = 0; turn < quarters; ++turn) at[k] = {at[k].im, -at[k].re};
        }
    }
};

template <bool IS_BACK, int N>
DEVICE void dft(Complex (&x)[N]) {
    constexpr UnitRoots<N> roots;
    constexpr int HALF = N / 2;
    if constexpr (N % 2 == 0) {
        Complex even[HALF], odd[HALF];
#pragma unroll
        for (int k = 0; k < HALF; ++k) even[k] = x[2 * k], odd[k] = x[2 * k + 1];
        dft<IS_BACK>(even);
        dft<IS_BACK>(odd);
#pragma unroll
        for (int k = 0; k < HALF; ++k) {
            const Complex turned = k == 0       ? odd[k]
                                   : 4 * k == N ? quarter_turn<IS_BACK>(odd[k])
                                                : times<IS_BACK>(odd[k], roots.at[k]);
            x[k] = even[k] + turned;
            x[k + HALF] = even[k] - turned;
        }
    } else if constexpr (N > 1) {
        // Inputs j and N - j meet the same cosines and opposite sines, as do the outputs.
        const Complex first = x[0];
        Complex sums[HALF], gaps[HALF];
#pragma unroll
        for (int j = 1; j <= HALF; ++j) {
            sums[j - 1] = x[j] + x[N - j];
            gaps[j - 1] = x[j] - x[N - j];
            x[0] = x[0] + sums[j - 1];
        }
#pragma unroll
        for (int k = 1; k <= HALF; ++k) {
            Complex even = first, odd;
#pragma unroll
            for (int j = 1; j <= HALF; ++j) {
                const Complex w = roots.at[j * k % N], sum = sums[j - 1], gap = gaps[j - 1];
                even = {fma(w.re, sum.re, even.re), fma(w.re, sum.im, even.im)};
                odd = j == 1 ? Complex{w.im * gap.re, w.im * gap.im}
                             : Complex{fma(w.im, gap.re, odd.re), fma(w.im, gap.im, odd.im)};
            }
            x[k] = even - quarter_turn<IS_BACK>(odd);
            x[N - k] = even + quarter_turn<IS_BACK>(odd);
        }
    }
}
