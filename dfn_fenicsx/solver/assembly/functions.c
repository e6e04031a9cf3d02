/* Evaluates a formula or a table, and its slopes, at a chunk of points. A formula is a short list of
   operations on registers, which programs.py writes. Each acts on all the points, in vector lanes. */

enum { COPY, ADD, MULTIPLY, DIVIDE, INVERSE, EXP, LOG, SQRT, ATAN, RAMP, STEP, TANH, SINH, TABLE, TABLE_SLOPE };

/* Each operand is a register times a factor, plus an offset. A table's number is the third. */
typedef struct { int32_t code, result, first, second; double numbers[4]; } operation;
/* The first registers are the arguments. A copy goes to a row of the points, and no other does. */
typedef struct { int64_t count, registers; const operation* operations; } program;

/* It has rows, and for each of some even buckets the last row that lies before it. */
typedef struct
{
  int64_t rows, buckets;
  double per_bucket;
  const double *x, *y, *slopes;
  const int32_t* firsts;
} table;

/* Without operations, it is its first table. */
typedef struct { program value, with_slopes; const table* tables; } function;

/* That of cell/adjustable.py, to a function or a constant. Its coefficients are inputs, from `first`. */
typedef struct
{
  const function* base;
  const double* factors;
  int64_t first, steps, is_factor;
  double constant, margin, exponent;
} correction;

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

INLINE int row_of(const table* t, double at)
{
  const double place = (at - t->x[0]) * t->per_bucket;
  const int64_t bucket = place > 0 ? (place < t->buckets ? (int64_t)place : t->buckets - 1) : 0;
  int low = t->firsts[bucket], high = t->firsts[bucket + 1] + 1;
  while (low < high)
  {
    const int middle = (low + high + 1) / 2;
    if (middle < t->rows - 1 && t->x[middle] <= at)
      low = middle;
    else
      high = middle - 1;
  }
  return low;
}

INLINE double on_row(const table* t, int row, double at)
{
  return t->y[row] + t->slopes[row] * (at - t->x[row]);
}

INLINE void operate(const operation* o, const table* tables, int count, const double* restrict a,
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
    case TABLE: EACH(on_row(tables + (int)r, row_of(tables + (int)r, A), A));
    case TABLE_SLOPE: EACH(tables[(int)r].slopes[row_of(tables + (int)r, A)]);
  }
}

/* Rows that the function lacks are left as they are, which is 0. `count` is a multiple of BATCH. */
void evaluate(const function* f, int count, int with_slopes, double (*points)[CHUNK])
{
  const program* p = with_slopes ? &f->with_slopes : &f->value;
  if (!p->count)
  {
    for (int i = 0; i < count; i++)
    {
      const int row = row_of(f->tables, points[0][i]);
      points[VALUE][i] = on_row(f->tables, row, points[0][i]), points[SLOPE][i] = f->tables->slopes[row];
    }
    return;
  }
  alignas(64) double registers[p->registers][CHUNK];
  memcpy(registers, points, ARGUMENTS * sizeof(registers[0]));
  for (const operation* o = p->operations; o < p->operations + p->count; o++)
    operate(o, f->tables, count, registers[o->first], registers[o->second],
            o->code ? registers[o->result] : points[o->result]);
}

#define FOR_LANES \
  for (int base = 0; base < count; base += BATCH) \
    LANES for (int i = base; i < base + BATCH; i++)

INLINE void shared_power(const correction* c, int count, const double* restrict x, double* restrict z)
{
  const double margin = c->margin, exponent = c->exponent;
  FOR_LANES z[i] = exp(exponent * log((1 + margin - x[i]) / (x[i] + margin)));
}

/* As `evaluate`, with the correction. For a tangent, `changes` are those of the inputs. */
void correct(const correction* c, int count, int with_slopes, double (*points)[CHUNK],
             const double* inputs, const double* changes)
{
  const double *own = inputs + c->first, *moved = changes ? changes + c->first : own;
  alignas(64) double z[CHUNK], sum[CHUNK], slope[CHUNK], change[CHUNK];
  memset(points[SLOPE], 0, ARGUMENTS * sizeof(points[0]));
  FOR_LANES points[VALUE][i] = c->constant, sum[i] = own[0], slope[i] = 0, change[i] = moved[0];
  if (c->base)
    evaluate(c->base, count, with_slopes, points);
  shared_power(c, count, points[0], z);
  for (int k = 0; k < c->steps; k++)
  {
    const double factor = c->factors[k], rise = own[k + 1] - own[k], d_rise = moved[k + 1] - moved[k];
    FOR_LANES
    {
      const double step = 1 / (1 + factor * z[i]);
      sum[i] += rise * step, slope[i] += rise * step * (1 - step), change[i] += d_rise * step;
    }
  }
  for (int i = 0; i < count; i++)
  {
    const double x = points[0][i], growth = c->is_factor ? exp(sum[i]) : 1;
    points[VALUE][i] = c->is_factor ? points[VALUE][i] * growth : points[VALUE][i] + sum[i];
    const double by_sum = c->is_factor ? points[VALUE][i] : 1;
    for (int k = 0; k < ARGUMENTS; k++)
      points[SLOPE + k][i] *= growth;
    points[SLOPE][i] += by_sum * slope[i] * c->exponent * (1 / (1 + c->margin - x) + 1 / (x + c->margin));
    if (changes)
      points[CHANGE][i] = by_sum * change[i];
  }
}

/* Adds the derivatives by the coefficients to `output`. Only the first `live` points count. */
void correct_transposed(const correction* c, int live, double (*points)[CHUNK], double* output)
{
  const int count = (live + BATCH - 1) / BATCH * BATCH;
  double* own = output + c->first;
  alignas(64) double z[CHUNK], weights[CHUNK], parts[CHUNK];
  shared_power(c, count, points[0], z);
  for (int i = 0; i < count; i++)
  {
    /* A point that the kernel never met may have no value. */
    const double by_value = i < live ? points[CHANGE][i] : 0;
    own[0] += weights[i] = by_value && c->is_factor ? by_value * points[VALUE][i] : by_value;
  }
  for (int k = 0; k < c->steps; k++)
  {
    const double factor = c->factors[k];
    double total = 0;
    FOR_LANES parts[i] = weights[i] / (1 + factor * z[i]);
    for (int i = 0; i < live; i++)
      total += parts[i];
    own[k + 1] += total, own[k] -= total;
  }
}
