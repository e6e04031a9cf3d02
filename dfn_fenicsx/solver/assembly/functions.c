/* Evaluates a formula or a table, and its slopes, at a chunk of points. A formula is a short list of
   operations on registers, which programs.py writes. Each acts on all the points, in vector lanes. */

enum { COPY, ADD, MULTIPLY, DIVIDE, INVERSE, EXP, LOG, SQRT, ATAN, RAMP, STEP, TANH, SINH };

/* Each operand is a register times a factor, plus an offset. */
typedef struct { int32_t code, result, first, second; double numbers[4]; } operation;
/* Registers 0 and 1 are the arguments. A copy goes to a row of the points, and no other does. */
typedef struct { int64_t count, registers; const operation* operations; } program;

typedef struct
{
  program value, with_slopes;
  /* A table has rows, and for each of some even buckets the last row that lies before it. */
  int64_t rows, buckets;
  double per_bucket;
  const double *x, *y, *slopes;
  const int32_t* firsts;
} function;

#define EACH(value) \
  for (int base = 0; base < count; base += BATCH) \
    LANES for (int i = base; i < base + BATCH; i++) \
      out[i] = value; \
  break

/* Zero wins over an overflow, as in the slope of 1 / (1 + exp(1000 x)). */
INLINE double times(double a, double b)
{
  const double product = a * b;
  return (product != product) & (a == a) & (b == b) ? 0 : product;
}

/* From exp, which has a vector form. Near 0 that would cancel, so a series takes over. */
INLINE double hyperbolic_tangent(double x)
{
  const double square = x * x, far = 1 - 2 / (exp(2 * x) + 1);
  return square < 1e-6 ? x * (1 - square * (1.0 / 3 - square * (2.0 / 15))) : far;
}

INLINE double hyperbolic_sine(double x)
{
  const double square = x * x, grown = exp(x), far = (grown - 1 / grown) / 2;
  return square < 1e-6 ? x * (1 + square * (1.0 / 6 + square * (1.0 / 120))) : far;
}

INLINE void operate(const operation* o, int count, const double* restrict a,
                    const double* restrict b, double* restrict out)
{
  const double p = o->numbers[0], q = o->numbers[1], r = o->numbers[2], s = o->numbers[3];
#define A (p * a[i] + q)
#define B (r * b[i] + s)
  switch (o->code)
  {
    case COPY: EACH(A);
    case ADD: EACH(A + B);
    case MULTIPLY: EACH(times(A, B));
    case DIVIDE: EACH(A / B);
    case INVERSE: EACH(1 / A);
    case EXP: EACH(exp(A));
    case LOG: EACH(log(A));
    case SQRT: EACH(sqrt(A));
    case ATAN: EACH(atan(A));
    case TANH: EACH(hyperbolic_tangent(A));
    case SINH: EACH(hyperbolic_sine(A));
    case RAMP: EACH(A > 0 ? A : 0);
    case STEP: EACH(A >= 0 ? 1 : 0);
  }
}

static void look_up(const function* f, int count, double (*points)[CHUNK])
{
  for (int i = 0; i < count; i++)
  {
    const double at = points[0][i], place = (at - f->x[0]) * f->per_bucket;
    const int64_t bucket = place > 0 ? (place < f->buckets ? (int64_t)place : f->buckets - 1) : 0;
    int low = f->firsts[bucket], high = f->firsts[bucket + 1] + 1;
    while (low < high)
    {
      const int middle = (low + high + 1) / 2;
      if (middle < f->rows - 1 && f->x[middle] <= at)
        low = middle;
      else
        high = middle - 1;
    }
    points[3][i] = f->slopes[low];
    points[2][i] = f->y[low] + f->slopes[low] * (at - f->x[low]);
  }
}

/* The rows of `points` are the two arguments, the value, and the two slopes. Those that the function
   lacks are left as they are, which is 0. `count` is a multiple of BATCH. */
void evaluate(const function* f, int count, int with_slopes, double (*points)[CHUNK])
{
  if (f->rows)
  {
    look_up(f, count, points);
    return;
  }
  const program* p = with_slopes ? &f->with_slopes : &f->value;
  alignas(64) double registers[p->registers][CHUNK];
  memcpy(registers, points, 2 * sizeof(registers[0]));
  for (const operation* o = p->operations; o < p->operations + p->count; o++)
    operate(o, count, registers[o->first], registers[o->second], o->code ? registers[o->result] : points[o->result]);
}
