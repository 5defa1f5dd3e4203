/* Four doubles at a time, in the vector extension of GCC and Clang. The compiler maps it to
   whatever the CPU has: AVX, two SSE2 or NEON registers, or scalars. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define LANES 4
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8 * LANES), may_alias));
typedef __typeof__((lanes){0} < (lanes){0}) mask;

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (int i = 0; i < (count); i++)
#define UNROLLED(i, count) _Pragma("GCC unroll 32") FOR(i, count)

INLINE lanes all(double x) { return (lanes){x, x, x, x}; }
INLINE lanes only(mask where, lanes x) { return (lanes)(where & (mask)x); }
INLINE lanes choose(mask where, lanes yes, lanes no) {
  return (lanes)((where & (mask)yes) | (~where & (mask)no));
}
INLINE lanes larger(lanes a, lanes b) { return choose(a > b, a, b); }
INLINE lanes smaller(lanes a, lanes b) { return choose(a < b, a, b); }
INLINE lanes magnitude(lanes x) { return (lanes)(~(mask)all(-0.0) & (mask)x); }
INLINE lanes shifted_in(double first, lanes x) { return (lanes){first, x[0], x[1], x[2]}; }

INLINE double total(lanes x) { return (x[0] + x[1]) + (x[2] + x[3]); }
INLINE double largest(lanes x) { return fmax(fmax(x[0], x[1]), fmax(x[2], x[3])); }

#define LANEWISE(f) \
  INLINE lanes lanes_##f(lanes x) { return (lanes){f(x[0]), f(x[1]), f(x[2]), f(x[3])}; }
LANEWISE(sqrt)
LANEWISE(sin)
LANEWISE(cos)
LANEWISE(log)
INLINE lanes lanes_atan2(lanes y, lanes x) {
  return (lanes){atan2(y[0], x[0]), atan2(y[1], x[1]), atan2(y[2], x[2]), atan2(y[3], x[3])};
}
