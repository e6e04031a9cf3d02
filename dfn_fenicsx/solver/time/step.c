/* The arithmetic of one time step, of its tangent and of its adjoint: see docs/model.md. stepper.py
   calls these in turn, and between them SNES or the linear solver.

   A snapshot has three rows. The unknowns x of a stage solve F(x, h, p) = 0, and the condensed states
   follow as z = G(x, h, p). */

enum { INNER, END, RATE };

#define EACH(i) for (int64_t i = 0; i < s->size; i++)
#define ROW(array, number) ((array) + (number) * s->size)
#define COPY(to, from, count) memcpy(to, from, (count) * sizeof(double))
#define CLEAR(array, count) memset(array, 0, (count) * sizeof(double))
#define STAGE_TIME(s) ((s)->scheme->tau * (s)->step_size)

typedef struct scheme
{
  int64_t stages;
  double tau, times[2], history[2][2], error[3];
} scheme;

/* h = the first state + the step's size times these weights of the rates so far. */
static void combine(const stage* s, int index, const double* first, const double* rates, double* h)
{
  const double* weights = s->scheme->history[index];
  const double early = s->step_size * weights[0], late = s->step_size * weights[1];
  if (index)
    EACH(i) h[i] = early * rates[i] + late * ROW(rates, 1)[i] + first[i];
  else
    EACH(i) h[i] = early * rates[i] + first[i];
}

static void set_stage(const stage* s, int index)
{
  combine(s, index, ROW(s->before, END), s->rates, s->history);
  s->scalars[0] = STAGE_TIME(s);
  s->scalars[1] = s->first + s->scheme->times[index] * (s->last - s->first);
  for (int control = 0; control < 3; control++)
    s->scalars[2 + control] = control == s->control;
}

static void set_rate(const stage* s, int index)
{
  const double per_second = 1 / STAGE_TIME(s), *state = ROW(s->after, index);
  EACH(i) ROW(s->rates, index + 1)[i] = (state[i] - s->history[i]) * per_second;
}

/* The guess is on a parabola through what is known, or else on a line. */
void open_stage(const stage* s, int index)
{
  if (!index)
    COPY(s->rates, ROW(s->before, RATE), s->size);
  set_stage(s, index);
  const double inner = s->scheme->times[0], ahead = s->scheme->times[index] * s->step_size;
  double bend = 0, reach = 0, slope = 0;
  if (index)
  {
    reach = s->lookback ? 1 / (inner * inner) : 1 / inner;
    slope = s->lookback ? ahead - reach * inner * s->step_size : 0;
  }
  else if (s->lookback)
  {
    bend = s->scheme->stages > 1 ? ahead * ahead / (s->lookback * s->lookback) : 0;
    slope = ahead + bend * s->lookback;
  }
  /* The condensed states, which are most of the state, need none. */
  const double* other = index ? ROW(s->after, INNER) : ROW(s->before, INNER);
  for (int64_t i = 0; i < s->unknowns; i++)
    s->state[i] = (1 - bend - reach) * ROW(s->before, END)[i] + (bend + reach) * other[i]
                  + slope * ROW(s->before, RATE)[i];
}

void close_stage(const stage* s, int index)
{
  COPY(ROW(s->after, index), s->state, s->size);
  set_rate(s, index);
  if (index + 1 < s->scheme->stages)
    return;
  COPY(ROW(s->after, END), s->state, s->size);
  EACH(i) ROW(s->after, RATE)[i] = s->is_jump ? 0 : ROW(s->rates, index + 1)[i];
}

/* The residual that the step's estimated error would add to its last stage. */
int open_error(const stage* s)
{
  const double* weights = s->scheme->error;
  EACH(i) s->history[i] += s->step_size * (weights[0] * s->rates[i] + weights[1] * ROW(s->rates, 1)[i]
                                           + weights[2] * ROW(s->rates, 2)[i]);
  return residual(s);
}

/* This rank's largest part of the answer to that. */
double close_error(const stage* s)
{
  double largest = 0, sum = 0;
  for (int64_t i = 0; i < s->owned; i++)
  {
    const double size = fabs(s->solution[i] * s->limits_step[i]);
    largest = size > largest ? size : largest, sum += size;
  }
  return sum < INFINITY ? largest : INFINITY;
}

/* Of a step that was solved before. */
void restore_rates(const stage* s)
{
  COPY(s->rates, ROW(s->before, RATE), s->size);
  for (int index = 0; index < s->scheme->stages; index++)
  {
    set_stage(s, index);
    set_rate(s, index);
  }
}

int linearise(stage* s, int index)
{
  set_stage(s, index);
  COPY(s->state, ROW(s->after, index), s->size);
  return jacobian(s, 1, 1);
}

/* A tangent. Its arrays have a block for each direction, and `d_timing` is of the size and both set
   points. The workspace's changes are [state | history | scalars]. */

#define D_STATE (s->changes)
#define D_HISTORY (s->changes + s->size)
#define D_SCALARS (s->changes + 2 * s->size)
#define OF(array) ((array) + direction * 3 * s->size)

int open_tangent(const stage* s, int index, int64_t direction)
{
  const double *timing = s->d_timing + 3 * direction, *weights = s->scheme->history[index];
  if (!index)
    COPY(OF(s->d_rates), ROW(OF(s->d_before), RATE), s->size);
  combine(s, index, ROW(OF(s->d_before), END), OF(s->d_rates), D_HISTORY);
  for (int earlier = 0; earlier <= index && timing[0]; earlier++)
    EACH(i) D_HISTORY[i] += timing[0] * weights[earlier] * ROW(s->rates, earlier)[i];
  CLEAR(D_STATE, s->size), CLEAR(D_SCALARS, OWN_SCALARS);
  D_SCALARS[0] = s->scheme->tau * timing[0];
  D_SCALARS[1] = timing[1] + s->scheme->times[index] * (timing[2] - timing[1]);
  COPY(D_SCALARS + OWN_SCALARS, s->d_parameters + direction * s->parameters, s->parameters);
  assemble(s->tangent);
  return sum_ghosts(s, s->test_vector);
}

int close_tangent(const stage* s, int index, int64_t direction)
{
  for (int64_t i = 0; i < s->owned; i++)
    D_STATE[i] = -s->solution[i];
  CHECKED(copy_to_ghosts(s, s->change_vector));
  assemble(s->update_tangent);
  COPY(D_STATE + s->unknowns, s->tests + s->unknowns, s->size - 1 - s->unknowns);
  double *d_after = OF(s->d_after), *d_rate = ROW(OF(s->d_rates), index + 1);
  const double per_second = 1 / STAGE_TIME(s), longer = s->d_timing[3 * direction] / s->step_size;
  EACH(i) d_rate[i] = (D_STATE[i] - D_HISTORY[i]) * per_second - longer * ROW(s->rates, index + 1)[i];
  COPY(ROW(d_after, index), D_STATE, s->size);
  if (index + 1 < s->scheme->stages)
    return 0;
  COPY(ROW(d_after, END), D_STATE, s->size);
  EACH(i) ROW(d_after, RATE)[i] = s->is_jump ? 0 : d_rate[i];
  return 0;
}

/* An adjoint, from the last stage to the first. `d_after` is its seed, and the other arrays of a
   tangent take this rank's share of the gradient. They begin at 0. */

static double dot(const stage* s, const double* a, const double* b)
{
  double sum = 0;
  EACH(i) sum += a[i] * b[i];
  return sum;
}

/* Passes on what an adjoint kernel left in the workspace's changes, times `sign`. */
static void pass_back(const stage* s, int index, double sign)
{
  const double *weights = s->scheme->history[index], at = s->scheme->times[index];
  D_HISTORY[s->size - 1] = 0;
  EACH(i) ROW(s->d_before, END)[i] += sign * D_HISTORY[i];
  s->d_timing[0] += sign * s->scheme->tau * D_SCALARS[0];
  s->d_timing[1] += sign * (1 - at) * D_SCALARS[1], s->d_timing[2] += sign * at * D_SCALARS[1];
  for (int earlier = 0; earlier <= index; earlier++)
  {
    const double weight = sign * weights[earlier];
    EACH(i) ROW(s->d_rates, earlier)[i] += s->step_size * weight * D_HISTORY[i];
    s->d_timing[0] += weight * dot(s, D_HISTORY, ROW(s->rates, earlier));
  }
  for (int64_t i = 0; i < s->parameters; i++)
    s->d_parameters[i] += sign * D_SCALARS[OWN_SCALARS + i];
}

int open_adjoint(stage* s, int index)
{
  double* by_rate = ROW(s->d_rates, index + 1);
  const double per_second = 1 / STAGE_TIME(s), both = s->scheme->stages == 1;
  if (index + 1 == s->scheme->stages && !s->is_jump)
    COPY(by_rate, ROW(s->d_after, RATE), s->size);
  CHECKED(linearise(s, index));
  EACH(i) s->tests[i] = ROW(s->d_after, index)[i] + both * ROW(s->d_after, END)[i] + by_rate[i] * per_second;
  assemble(s->update_adjoint);
  EACH(i) D_STATE[i] += s->tests[i], D_HISTORY[i] -= by_rate[i] * per_second;
  s->d_timing[0] -= dot(s, by_rate, ROW(s->rates, index + 1)) / s->step_size;
  pass_back(s, index, 1);
  return sum_ghosts(s, s->change_vector);
}

int close_adjoint(const stage* s, int index)
{
  COPY(s->tests, s->solution, s->owned);
  s->tests[s->size - 1] = 0;
  CHECKED(copy_to_ghosts(s, s->test_vector));
  assemble(s->adjoint);
  pass_back(s, index, -1);
  if (!index)
    COPY(ROW(s->d_before, RATE), s->d_rates, s->size);
  return 0;
}
