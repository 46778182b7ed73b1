// Philox4x32-10, and the weights made from its words, as docs/format.md fixes them.
//
// Every floating-point step is a correctly rounded intrinsic, which the compiler never contracts.
#include "common.cuh"

enum Purpose { SPARSE_ROWS = 1, SPARSE_WEIGHTS, DENSE, FLIPS, SAMPLES };
enum Weights { ONE, SIGN, GAUSSIAN, ACHLIOPTAS, CAUCHY };

// The signs that a sketch gives its features before a transform.
struct Flips {
    u64 seed;
    bool flip_signs;
};

struct Product {
    u32 low, high;
};

// One instruction. From C++, the compiler multiplies once for each half.
DEVICE Product multiply(u32 a, u32 b) {
    Product product;
    asm("{.reg .b64 wide; mul.wide.u32 wide, %2, %3; mov.b64 {%0, %1}, wide;}"
        : "=r"(product.low), "=r"(product.high)
        : "r"(a), "r"(b));
    return product;
}

// The words of slots 4 * block to 4 * block + 3 of a column.
DEVICE Quad<u32> philox(u64 seed, u32 purpose, u64 column, u32 block) {
    u32 a = u32(column), b = u32(column >> 32), c = block, d = purpose;
#pragma unroll
    for (u32 turn = 0; turn < 10; ++turn) {
        const Product p = multiply(a, 0xD2511F53u), q = multiply(c, 0xCD9E8D57u);
        a = q.high ^ b ^ (u32(seed) + turn * 0x9E3779B9u);
        c = p.high ^ d ^ (u32(seed >> 32) + turn * 0xBB67AE85u);
        b = q.low;
        d = p.low;
    }
    return {{a, b, c, d}};
}

// quad.at[i % 4]. Indexing by a variable would move the quad to local memory.
template <class T>
DEVICE T pick(const Quad<T>& quad, u32 i) {
    const T a = quad.at[0], b = quad.at[1], c = quad.at[2], d = quad.at[3];
    const T low = i & 1 ? b : a, high = i & 1 ? d : c;
    return i & 2 ? high : low;
}

// The word of a stream of signs whose bit `index % 32` belongs to `index`.
DEVICE u32 sign_word(u64 seed, u32 purpose, u64 index) {
    return pick(philox(seed, purpose, index / 128, 0), u32(index) / 32);
}

// Lowest power first.
DEVICE float polynomial(float, float last) { return last; }
template <class... Rest>
DEVICE float polynomial(float x, float first, float second, Rest... rest) {
    return __fadd_rn(__fmul_rn(polynomial(x, second, rest...), x), first);
}

// The z at which P(|N(0, 1)| > z) = word / 2^32.
DEVICE float half_normal(u32 word) {
    const u32 encoded = __float_as_uint(__uint2float_rn(min(word | 1, 0xFFFFFF00u)));
    const u32 mantissa = encoded & 0x7FFFFF;
    const bool is_small = mantissa < 0x350000;  // The fraction of frexp is below 0.70703125.
    const float fraction = __uint_as_float(mantissa | (is_small ? 0x3F800000 : 0x3F000000));
    const int exponent = int(encoded >> 23) - (is_small ? 127 : 126);
    const float s = __fdiv_rn(__fadd_rn(fraction, -1.0f), __fadd_rn(fraction, 1.0f));
    const float series = polynomial(__fmul_rn(s, s), 2.8853903f, 0.9616152f, 0.5949932f);
    const float bits = __fsub_rn(float(32 - exponent), __fmul_rn(s, series));
    const float r = __fdiv_rn(1.0f, __fsqrt_rn(__fadd_rn(bits, 1.0f)));
    const float quantile = polynomial(r, 1.1804736f, -0.11343709f, -1.1455255f, 2.9018877f,
                                      -4.643687f, 5.0774994f, -3.6099532f, 1.4926287f, -0.2711563f);
    return __fmul_rn(__fmul_rn(bits, r), quantile);
}

DEVICE float half_cauchy(u32 word) {
    const float t = __fmul_rn(__uint2float_rn(word | 3), 0x1p-32f);
    const float tangent =
        __fmul_rn(t, polynomial(__fmul_rn(t, t), 0.7853982f, 0.16149007f, 0.039863274f,
                                0.009844294f, 0.0027805541f, 0.00021701302f, 0.00040661186f));
    return word & 2 ? __fdiv_rn(1.0f, tangent) : tangent;
}

DEVICE float with_sign(float magnitude, u32 word) { return flip(magnitude, word << 31); }

DEVICE float weight_of(int kind, u32 word) {
    if (kind == ONE) return 1.0f;
    if (kind == SIGN) return with_sign(1.0f, word);
    if (kind == GAUSSIAN) return with_sign(half_normal(word), word);
    if (kind == CAUCHY) return with_sign(half_cauchy(word), word);
    const u32 face = __umulhi(word, 6);
    return face < 2 ? with_sign(1.0f, face) : 0.0f;
}
