/* Four doubles at a time, in the vector extension of GCC and Clang. The compiler maps it to
   whatever the CPU has: AVX, two SSE2 or NEON registers, or scalars. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 4
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (int i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 32") FOR(i, count)
/* Makes the compiler store what it holds of this memory, and read it back when it is needed. */
#define FENCE(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")
#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

INLINE lanes all(double x) { return (lanes){x, x, x, x}; }
INLINE lanes only(mask where, lanes x) { return (lanes)(where & (mask)x); }
INLINE lanes choose(mask where, lanes yes, lanes no) {
  return (lanes)((where & (mask)yes) | (~where & (mask)no));
}
INLINE lanes larger(lanes a, lanes b) { return choose(a > b, a, b); }
INLINE lanes smaller(lanes a, lanes b) { return choose(a < b, a, b); }
INLINE lanes magnitude(lanes x) { return (lanes)(~(mask)all(-0.0) & (mask)x); }

INLINE int every(mask m) { return (m[0] & m[1] & m[2] & m[3]) != 0; }
INLINE double total(lanes x) { return (x[0] + x[1]) + (x[2] + x[3]); }
INLINE double largest(lanes x) {
  x = larger(x, SHUFFLE(x, x, 2, 3, 0, 1));
  return x[0] > x[1] ? x[0] : x[1];
}

/* Each lane's neighbour, when the lanes run on from `earlier` or into `later`. */
INLINE lanes previous(lanes earlier, lanes x) { return SHUFFLE(earlier, x, 3, 4, 5, 6); }
INLINE lanes following(lanes x, lanes later) { return SHUFFLE(x, later, 1, 2, 3, 4); }

/* Writes the columns of the matrix with rows a to d, `stride` vectors apart. */
INLINE void transpose(lanes a, lanes b, lanes c, lanes d, lanes *out, int stride) {
  const lanes even_ab = SHUFFLE(a, b, 0, 4, 2, 6), odd_ab = SHUFFLE(a, b, 1, 5, 3, 7);
  const lanes even_cd = SHUFFLE(c, d, 0, 4, 2, 6), odd_cd = SHUFFLE(c, d, 1, 5, 3, 7);
  out[0] = SHUFFLE(even_ab, even_cd, 0, 1, 4, 5);
  out[stride] = SHUFFLE(odd_ab, odd_cd, 0, 1, 4, 5);
  out[2 * stride] = SHUFFLE(even_ab, even_cd, 2, 3, 6, 7);
  out[3 * stride] = SHUFFLE(odd_ab, odd_cd, 2, 3, 6, 7);
}

/* ---- Elementary functions ----
   Angles are nearly always small. There a Taylor series is exact to rounding, and several times
   faster than four calls to libm. */

#define LANEWISE(f, x) ((lanes){f(x[0]), f(x[1]), f(x[2]), f(x[3])})

INLINE lanes lanes_sqrt(lanes x) { return LANEWISE(sqrt, x); }

/* 1 − x² / (n (n + 1)) + x⁴ / (n (n + 1) (n + 2) (n + 3)) − …, for |x| ≤ 1.5 */
INLINE lanes alternating_series(lanes x, int n) {
  lanes sum = all(1.0);
  UNROLLED(back, 10) {
    const int m = n + 2 * (9 - back);
    sum = 1.0 - (x * x * (1.0 / (m * (m + 1)))) * sum;
  }
  return sum;
}
INLINE lanes lanes_sin(lanes x) {
  if (every(magnitude(x) <= 1.5)) return x * alternating_series(x, 2);
  return LANEWISE(sin, x);
}
INLINE lanes lanes_cos(lanes x) {
  if (every(magnitude(x) <= 1.5)) return alternating_series(x, 1);
  return LANEWISE(cos, x);
}
INLINE lanes lanes_atan2(lanes y, lanes x) {
  if (!every(magnitude(y) < 0.25 * x))
    return (lanes){atan2(y[0], x[0]), atan2(y[1], x[1]), atan2(y[2], x[2]), atan2(y[3], x[3])};
  const lanes ratio = y / x;
  lanes sum = {0};
  UNROLLED(back, 13) sum = 1.0 / (25 - 2 * back) - ratio * ratio * sum;
  return ratio * sum;
}

/* A product of any number of positive factors, which cannot overflow: Σ log for one logarithm. */
typedef struct { lanes mantissa; mask exponent; } Product;

INLINE void multiply(Product *product, lanes factor) {
  const mask bits = (mask)(product->mantissa * factor);
  product->exponent += (bits >> 52) - 1023;
  product->mantissa = (lanes)((bits & ((1LL << 52) - 1)) | (mask)all(1.0));
}
INLINE double logarithm(Product product) {
  const lanes m = product.mantissa;
  const mask e = product.exponent;
  return log(m[0] * m[1] * m[2] * m[3]) + M_LN2 * (e[0] + e[1] + e[2] + e[3]);
}
