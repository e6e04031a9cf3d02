/* What precedes every kernel. */
#include <math.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 256")
#define LANES _Pragma("GCC unroll 1")

/* glibc has vector forms of these, but declares them only for -ffast-math. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
__attribute__((simd("notinbranch"))) double exp(double), log(double), pow(double, double);
#endif

/* Fitted properties are full of small whole and half powers, for which pow is slow. */
INLINE double power(double x, double n)
{
  if (!__builtin_constant_p(n) || n < 0 || n > 16 || 2 * n != (int)(2 * n))
    return pow(x, n);
  double product = n == (int)n ? 1 : sqrt(x);
  UNROLL for (int i = 0; i < (int)n; i++)
    product *= x;
  return product;
}
#define pow power

/* Entities go through the vector lanes in batches, and material functions take several at once. */
#define BATCH 8
#define CHUNK 32
