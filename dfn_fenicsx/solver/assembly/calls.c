/* Stands in for the Bessel functions by which a form calls a formula or a table: see forms/calls.py.
   A kernel first runs only to note the arguments, and the compiler drops all else from that run. */

typedef struct
{
  int lane, notes;
  /* By call, argument and side, how many quadrature points have been met. */
  int met[CALLS + 1][2][3];
  double (*points)[POINTS][5][CHUNK];
} calls;

INLINE double call(calls* c, int order, double at)
{
  if (order < FIRST_ORDER - 5)
    return jn(order, at);
  if (order < FIRST_ORDER - 1)
    return 0;
  const int n = order + 1 - FIRST_ORDER, number = n / 8, second = n / 4 % 2, side = n % 4 - 1;
  double (*point)[CHUNK] = c->points[number][c->met[number][second][side + 1]++];
  if (c->notes)
    point[second][c->lane] = at;
  return side ? -side * point[3 + second][c->lane] : second ? 0 : point[2][c->lane];
}
#define jn(order, at) call(custom_data, order, at)
