/* Stands in for the Bessel functions by which a form calls a formula or a table: see forms/calls.py.
   A kernel first runs only to note the arguments, and the compiler drops all else from that run. */

typedef struct
{
  int lane, notes;
  /* By call, argument and side, how many quadrature points have been met. Side 3 is the mark. */
  int met[CALLS + 1][ARGUMENTS][4];
  double (*points)[POINTS][ROWS][CHUNK];
} calls;

/* For each marked call, the entry of an adjoint's tensor that sums the derivatives by its value. */
static const int sum_of[CALLS + 1] = {SUM_OF};

INLINE double call(calls* c, const double* tensor, int order, double at)
{
  if (order < FIRST_ORDER - 5)
    return jn(order, at);
  if (order < FIRST_ORDER - 1)
    return 0;
  const int n = order + 1 - FIRST_ORDER, number = n / 4 / ARGUMENTS, argument = n / 4 % ARGUMENTS;
  const int side = n % 4 - 1;
  double (*point)[CHUNK] = c->points[number][c->met[number][argument][side + 1]++];
  if (c->notes)
    point[argument][c->lane] = at;
  if (side % 2)
    return -side * point[SLOPE + argument][c->lane];
  if (argument)
    return 0;
  if (!side)
    return point[VALUE][c->lane];
  if (!IS_ADJOINT)
    return point[CHANGE][c->lane];
  if (!c->notes)
    point[CHANGE][c->lane] = tensor[sum_of[number]];
  return 1;
}
#define jn(order, at) call(custom_data, A, order, at)

/* Each mark has noted the sum over the points before it. This leaves each point its own part. */
INLINE void share_out(const calls* c, const double* tensor)
{
  UNROLL for (int i = 0; i < CALLS; i++)
  {
    double sum = tensor[sum_of[i]];
    for (int point = c->met[i][0][3] - 1; point >= 0; point--)
    {
      double* change = &c->points[i][point][CHANGE][c->lane];
      const double before = *change;
      *change = sum - before, sum = before;
    }
  }
}
