/* What precedes every kernel, and all that runs them. */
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

/* The rows of a call's points: its arguments, its value, its slopes, and a change of the value that
   a tangent is given, or the derivative by the value that an adjoint finds. */
enum { ARGUMENTS = 3, VALUE = 3, SLOPE = 4, CHANGE = 7, ROWS = 8 };

typedef struct sweep
{
  void (*run)(const struct sweep*, const double*, const double*, double*);
  void (*evaluate)(const void*, int, int, double (*)[CHUNK]);
  void (*correct)(const void*, int, int, double (*)[CHUNK], const double*, const double*);
  void (*correct_transposed)(const void*, int, double (*)[CHUNK], double*);
  int64_t entities;
  const double *points, *sizes;
  const int32_t *corners, *shared, *inputs, *extras, *outputs;
  /* For each call, its function and its correction or none, and the input that is 1 while it is not
     needed, or -1. */
  const void *const *functions, *const *corrections;
  const int32_t* unless;
} sweep;

/* The sweeps of some terms, and the arrays that they work on. */
typedef struct
{
  const sweep* sweeps;
  int64_t count;
  const double *input, *extra;
  double* output;
  int64_t output_size;
} assembly;

void assemble(const assembly* a)
{
  memset(a->output, 0, a->output_size * sizeof(double));
  for (const sweep* s = a->sweeps; s < a->sweeps + a->count; s++)
    s->run(s, a->input, a->extra, a->output);
}
