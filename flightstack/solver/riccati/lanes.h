/* As many doubles as one of the CPU's registers holds, in the vector extension of GCC and Clang:
   four with AVX, two with SSE2 or NEON. Compilers take a wider vector apart through memory. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if !defined LANES && defined __AVX__
#define LANES 4
#elif !defined LANES
#define LANES 2
#endif
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES), aligned(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (int i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 128") FOR(i, count)
/* Makes the compiler store what it holds of this memory, and read it back when it is needed. */
#define FENCE(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")
/* Zeroes a few vectors. The fence bars a call to memset, which is slow to start. */
#define CLEAR(vectors, count) FOR(i_, count) { (vectors)[i_] = (lanes){0}; FENCE(vectors); }
#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

/* EACH_LANE is the vector of an expression in `lane`. `previous` and `following` give each lane's
   neighbour, when the lanes run on from `earlier` or into `later`. `transpose` writes the columns
   of the square matrix with rows a, b and so on, `stride` vectors apart. */
#define IN_LANE(n, ...) ({ const int lane = n; __VA_ARGS__; })
#if LANES == 4
#define EACH_LANE(x) ((lanes){IN_LANE(0, x), IN_LANE(1, x), IN_LANE(2, x), IN_LANE(3, x)})
#define ACROSS(x, op) ((x[0] op x[1]) op (x[2] op x[3]))
INLINE lanes previous(lanes earlier, lanes x) { return SHUFFLE(earlier, x, 3, 4, 5, 6); }
INLINE lanes following(lanes x, lanes later) { return SHUFFLE(x, later, 1, 2, 3, 4); }
INLINE void transpose(lanes a, lanes b, lanes c, lanes d, lanes *out, int stride) {
  const lanes even_ab = SHUFFLE(a, b, 0, 4, 2, 6), odd_ab = SHUFFLE(a, b, 1, 5, 3, 7);
  const lanes even_cd = SHUFFLE(c, d, 0, 4, 2, 6), odd_cd = SHUFFLE(c, d, 1, 5, 3, 7);
  out[0] = SHUFFLE(even_ab, even_cd, 0, 1, 4, 5);
  out[stride] = SHUFFLE(odd_ab, odd_cd, 0, 1, 4, 5);
  out[2 * stride] = SHUFFLE(even_ab, even_cd, 2, 3, 6, 7);
  out[3 * stride] = SHUFFLE(odd_ab, odd_cd, 2, 3, 6, 7);
}
#else
#define EACH_LANE(x) ((lanes){IN_LANE(0, x), IN_LANE(1, x)})
#define ACROSS(x, op) (x[0] op x[1])
INLINE lanes previous(lanes earlier, lanes x) { return SHUFFLE(earlier, x, 1, 2); }
INLINE lanes following(lanes x, lanes later) { return SHUFFLE(x, later, 1, 2); }
INLINE void transpose(lanes a, lanes b, lanes c, lanes d, lanes *out, int stride) {
  out[0] = SHUFFLE(a, b, 0, 2);
  out[stride] = SHUFFLE(a, b, 1, 3);
}
#endif

/* The same for rows that lie `gap` vectors apart. */
INLINE void transpose_rows(const lanes *rows, int gap, lanes *out, int stride) {
  transpose(rows[0], rows[gap], rows[2 % LANES * gap], rows[3 % LANES * gap], out, stride);
}

INLINE lanes all(double x) { return EACH_LANE(x); }
INLINE lanes only(mask where, lanes x) { return (lanes)(where & (mask)x); }
INLINE lanes choose(mask where, lanes yes, lanes no) {
  return (lanes)((where & (mask)yes) | (~where & (mask)no));
}
INLINE lanes larger(lanes a, lanes b) { return choose(a > b, a, b); }
INLINE lanes smaller(lanes a, lanes b) { return choose(a < b, a, b); }
INLINE lanes magnitude(lanes x) { return (lanes)(~(mask)all(-0.0) & (mask)x); }

INLINE int every(mask m) { return ACROSS(m, &) != 0; }
INLINE int any(mask m) { return ACROSS(m, |) != 0; }
INLINE double total(lanes x) { return ACROSS(x, +); }
INLINE double largest(lanes x) {
  double most = x[0];
  UNROLLED(lane, LANES) most = x[lane] > most ? x[lane] : most;
  return most;
}

/* ---- Elementary functions ----
   Angles are nearly always small. There a Taylor series is exact to rounding, and several times
   faster than calls to libm. */

INLINE lanes lanes_sqrt(lanes x) { return EACH_LANE(sqrt(x[lane])); }

/* Out of line, so that the rare calls to libm do not cost the common path its registers. */
static __attribute__((noinline)) lanes apply(double (*f)(double), lanes x) {
  return EACH_LANE(f(x[lane]));
}
static __attribute__((noinline)) lanes apply_to_two(double (*f)(double, double), lanes x, lanes y) {
  return EACH_LANE(f(x[lane], y[lane]));
}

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
  return apply(sin, x);
}
INLINE lanes lanes_cos(lanes x) {
  if (every(magnitude(x) <= 1.5)) return alternating_series(x, 1);
  return apply(cos, x);
}
INLINE lanes lanes_atan2(lanes y, lanes x) {
  if (!every(magnitude(y) < 0.25 * x)) return apply_to_two(atan2, y, x);
  const lanes ratio = y / x;
  lanes sum = {0};
  UNROLLED(back, 13) sum = 1.0 / (25 - 2 * back) - ratio * ratio * sum;
  return ratio * sum;
}

/* A product of any number of positive factors, which cannot overflow: Σ log for one logarithm. */
typedef struct { lanes mantissa; mask exponent; } Product;

INLINE void multiply(Product *product, lanes factor) {
  const bits next = (bits)(product->mantissa * factor);
  product->exponent += (mask)(next >> 52) - 1023;
  product->mantissa = (lanes)((next & ((1ULL << 52) - 1)) | (bits)all(1.0));
}
INLINE double logarithm(Product product) {
  return log(ACROSS(product.mantissa, *)) + M_LN2 * ACROSS(product.exponent, +);
}
