/* What precedes every kernel. */
#include <math.h>
#include <stdalign.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 64")

/* Fitted properties are full of small whole and half powers, for which pow is slow. */
INLINE double power(double x, double n)
{
  if (!__builtin_constant_p(n) || n < 0 || n > 16 || 2 * n != (int)(2 * n))
    return pow(x, n);
  double product = n == (int)n ? 1 : sqrt(x);
  for (int i = 0; i < (int)n; i++)
    product *= x;
  return product;
}
#define pow power
