/* The tangent and the adjoint of a step that was solved before, and of its readings. */

static void begin_again(stage* s, const step* own, const double* before, double* after, const double* parameters)
{
  begin(s, own, before, after, parameters);
  COPY(s->stored_parameters, parameters, s->parameters);
  COPY(s->rates, ROW(s->before, RATE), s->size);
  for (int index = 0; index < s->scheme->stages; index++)
  {
    set_stage(s, index);
    set_rate(s, index);
  }
}

static void linearise(stage* s, int index)
{
  if (IS_HELD)
    keep_held_gradient(s, index), s->c_rate = s->c_rate_a_unit * ROW(s->after, index)[s->c_rate_slot];
  set_stage(s, index);
  COPY(s->state, ROW(s->after, index), s->size);
  TRY(jacobian(s, 1, 1));
}

/* For the tests, or transposed for the changes of the state. */
static void solve_exactly(stage* s, int transposed)
{
  int reason = -1, iterations = 1;
  TRY(sum_ghosts(s, transposed ? s->change_vector : s->test_vector));
  if (s->direct_solver)
  {
    TRY(transposed ? KSPSolveTranspose(s->direct_solver, s->change_vector, s->solution_vector)
                   : KSPSolve(s->direct_solver, s->test_vector, s->solution_vector));
    TRY(KSPGetConvergedReason(s->direct_solver, &reason));
  }
  if (reason < 0)
    iterations = ask(s, s->solve_exactly, transposed);
  s->counts[DERIVATIVE_SOLVES]++, s->counts[DERIVATIVE_ITERATIONS] += iterations;
}

static double dot(const stage* s, const double* a, const double* b)
{
  double sums[BATCH] = {0};
  int64_t i = 0;
  for (; i + BATCH <= s->size; i += BATCH)
    LANES for (int lane = 0; lane < BATCH; lane++)
      sums[lane] += a[i + lane] * b[i + lane];
  for (; i < s->size; i++)
    sums[0] += a[i] * b[i];
  for (int lane = 1; lane < BATCH; lane++)
    sums[0] += sums[lane];
  return sums[0];
}

/* A tangent. Its arrays have a block for each direction, and `d_timing` is of the size, both set points
   and both ambients. The workspace's changes are [state | history | scalars]. */

#define D_STATE (s->changes)
#define D_HISTORY (s->changes + s->size)
#define D_SCALARS (s->changes + 2 * s->size)
#define OF(array) ((array) + direction * 3 * s->size)

/* From the changes of the history and the scalars, that of the state. */
static void push_state(stage* s)
{
  CLEAR(D_STATE, s->size);
  assemble(s->tangent);
  solve_exactly(s, 0);
  for (int64_t i = 0; i < s->owned; i++)
    D_STATE[i] = -s->solution[i];
  TRY(copy_to_ghosts(s, s->change_vector));
  assemble(s->update_tangent);
  COPY(D_STATE + s->unknowns, s->tests + s->unknowns, s->size - 1 - s->unknowns);
}

/* The change of the held output for this change of the current, and those in the workspace. */
static double push_held(stage* s, double d_c_rate)
{
  D_SCALARS[STAGE_SETPOINT] = d_c_rate;
  push_state(s);
  double change = dot(s, s->held_gradient, D_STATE);
  FOR(i, s->parameters) change += s->held_gradient[s->size + i] * D_SCALARS[OWN_SCALARS + i];
  TRY(over_ranks(s, &change, 1, MPI_SUM));
  return change;
}

/* `held_slope` is that of the held output, by the current. */
static void push_stage(stage* s, int index, int64_t direction, double held_slope)
{
  const double *timing = s->d_timing + TIMING * direction, *weights = s->scheme->history[index];
  if (!index)
    COPY(OF(s->d_rates), ROW(OF(s->d_before), RATE), s->size);
  combine(s, index, ROW(OF(s->d_before), END), OF(s->d_rates), D_HISTORY);
  for (int earlier = 0; earlier <= index && timing[0]; earlier++)
    EACH(i) D_HISTORY[i] += timing[0] * weights[earlier] * ROW(s->rates, earlier)[i];
  CLEAR(D_SCALARS, OWN_SCALARS);
  D_SCALARS[STAGE_TAU] = s->scheme->tau * timing[0];
  D_SCALARS[STAGE_AMBIENT] = within_step(s, index, timing[3], timing[4]);
  COPY(D_SCALARS + OWN_SCALARS, s->d_parameters + direction * s->parameters, s->parameters);
  const double d_setpoint = within_step(s, index, timing[1], timing[2]);
  D_SCALARS[STAGE_SETPOINT] = IS_HELD ? (d_setpoint - push_held(s, 0)) / held_slope : d_setpoint;
  push_state(s);
  double *d_after = OF(s->d_after), *d_rate = ROW(OF(s->d_rates), index + 1);
  const double per_second = 1 / STAGE_TIME(s), longer = s->d_timing[TIMING * direction] / s->step.size;
  EACH(i) d_rate[i] = (D_STATE[i] - D_HISTORY[i]) * per_second - longer * ROW(s->rates, index + 1)[i];
  COPY(ROW(d_after, index), D_STATE, s->size);
  if (s->scheme->stages == 1)
    COPY(ROW(d_after, END), D_STATE, s->size);
  if (index + 1 == s->scheme->stages)
    keep_rate(s, ROW(d_after, RATE), d_rate);
}

/* This rank's share of one reading's changes, which lie `stride` apart. */
static void push_reading(stage* s, int index, int reading, int64_t directions, double* shares, int64_t stride)
{
  const group* g = s->groups;
  while (reading >= g->first + g->outputs)
    g++;
  double weights[3];
  const double *by = reading_gradient(s, g, index, reading, reading + 1, 0, weights);
  const double *by_parameters = by + g->adjoint->output_size - s->parameters, *rate = g->values->input + s->size;
  for (int64_t i = 0; i < s->size - 1; i++)
  {
    const double by_rate = g->has_rates ? by[s->size + i] : 0;
    for (int64_t direction = 0; direction < directions && (by[i] || by_rate); direction++)
    {
      const double *d_after = OF(s->d_after), longer = s->d_timing[TIMING * direction] / s->step.size;
      const double d_rate = weights[0] * ROW(OF(s->d_before), END)[i] + weights[1] * ROW(d_after, INNER)[i]
                            + weights[2] * ROW(d_after, END)[i] - longer * rate[i];
      shares[direction * stride] += by[i] * ROW(d_after, index)[i] + (by_rate ? by_rate * d_rate : 0);
    }
  }
  for (int64_t i = 0; i < s->parameters; i++)
    for (int64_t direction = 0; direction < directions && by_parameters[i]; direction++)
      shares[direction * stride] += by_parameters[i] * s->d_parameters[direction * s->parameters + i];
}

/* The directions share each stage's factorisation. `d_readings` begins at 0, and takes this rank's
   share of those that are wanted, by direction, stage and reading. */
int push_forward(stage* s, const step* own, const double* before, double* after, const double* parameters,
                 int64_t directions, const char* is_wanted, double* d_readings)
{
  ENTER;
  begin_again(s, own, before, after, parameters);
  for (int index = 0; index < s->scheme->stages; index++)
  {
    linearise(s, index);
    if (IS_HELD)
      CLEAR(D_HISTORY, s->size + OWN_SCALARS + s->parameters);
    const double held_slope = IS_HELD ? push_held(s, 1) : 0;
    for (int64_t direction = 0; direction < directions; direction++)
      push_stage(s, index, direction, held_slope);
  }
  for (int index = 0; index < 2; index++)
    for (int reading = 0; reading < s->width; reading++)
      if (is_wanted[reading])
        push_reading(s, index, reading, directions, d_readings + index * s->width + reading, 2 * s->width);
  return 0;
}

/* An adjoint, from the last stage to the first. `d_after` is its seed, and the other arrays of a
   tangent take this rank's share of the gradient. They begin at 0. */

/* Passes on what an adjoint kernel left in the workspace's changes, times `sign`. */
static void pass_back(const stage* s, int index, double sign)
{
  const double *weights = s->scheme->history[index], at = s->scheme->times[index];
  D_HISTORY[s->size - 1] = 0;
  EACH(i) ROW(s->d_before, END)[i] += sign * D_HISTORY[i];
  const double by_setpoint = IS_HELD ? 0 : sign * D_SCALARS[STAGE_SETPOINT];
  const double by_ambient = sign * D_SCALARS[STAGE_AMBIENT];
  s->d_timing[0] += sign * s->scheme->tau * D_SCALARS[STAGE_TAU];
  s->d_timing[1] += (1 - at) * by_setpoint, s->d_timing[2] += at * by_setpoint;
  s->d_timing[3] += (1 - at) * by_ambient, s->d_timing[4] += at * by_ambient;
  for (int earlier = 0; earlier <= index; earlier++)
  {
    const double weight = sign * weights[earlier];
    EACH(i) ROW(s->d_rates, earlier)[i] += s->step.size * weight * D_HISTORY[i];
    s->d_timing[0] += weight * dot(s, D_HISTORY, ROW(s->rates, earlier));
  }
  for (int64_t i = 0; i < s->parameters; i++)
    s->d_parameters[i] += sign * D_SCALARS[OWN_SCALARS + i];
}

/* The multiplier of the cycler's equation, for a seed of the state in `tests`. */
static double pull_current(stage* s)
{
  assemble(s->update_adjoint);
  EACH(i) D_STATE[i] += s->tests[i];
  solve_exactly(s, 1);
  return solved_c_rate(s);
}

/* The current is whatever keeps the output held. So the seed gives up to the set point as much of the
   output's gradient as leaves it with none by the current. */
static double pull_held(stage* s, int index)
{
  const double by_current = pull_current(s), at = s->scheme->times[index];
  COPY(s->tests, s->held_gradient, s->size);
  const double by_setpoint = by_current / pull_current(s), share = s->c_rate_slot < s->owned ? by_setpoint : 0;
  s->d_timing[1] += (1 - at) * share, s->d_timing[2] += at * share;
  FOR(i, s->parameters) s->d_parameters[i] -= by_setpoint * s->held_gradient[s->size + i];
  return by_setpoint;
}

static void pull_stage(stage* s, int index)
{
  double* by_rate = ROW(s->d_rates, index + 1);
  const double per_second = 1 / STAGE_TIME(s), both = s->scheme->stages == 1;
  if (index + 1 == s->scheme->stages && !s->step.is_jump)
    COPY(by_rate, ROW(s->d_after, RATE), s->size);
  linearise(s, index);
#define SEED (ROW(s->d_after, index)[i] + both * ROW(s->d_after, END)[i] + by_rate[i] * per_second)
  EACH(i) s->tests[i] = SEED;
  if (IS_HELD)
  {
    const double by_setpoint = pull_held(s, index);
    EACH(i) s->tests[i] = SEED - by_setpoint * s->held_gradient[i];
  }
  assemble(s->update_adjoint);
  EACH(i) D_STATE[i] += s->tests[i], D_HISTORY[i] -= by_rate[i] * per_second;
  s->d_timing[0] -= dot(s, by_rate, ROW(s->rates, index + 1)) / s->step.size;
  pass_back(s, index, 1);
  solve_exactly(s, 1);
  COPY(s->tests, s->solution, s->owned);
  s->tests[s->size - 1] = 0;
  TRY(copy_to_ghosts(s, s->test_vector));
  assemble(s->adjoint);
  pass_back(s, index, -1);
}

/* Adds the gradient of a group's seeds at one stage to the step's own seed, and to its gradient. */
static void pull_readings(stage* s, const group* g, int index, const double* seeds)
{
  double weights[3], *by_states[] = {ROW(s->d_before, END), ROW(s->d_after, INNER), ROW(s->d_after, END)};
  const double *by = reading_gradient(s, g, index, g->first, g->first + g->outputs, seeds, weights);
  const double* rate = g->values->input + s->size;
  /* The last value of a state is always 0. */
  for (int64_t i = 0; i < s->size - 1; i++)
    by_states[index + 1][i] += by[i];
  for (int64_t i = 0; i < (s->size - 1) * g->has_rates; i++)
  {
    s->d_timing[0] -= by[s->size + i] * rate[i] / s->step.size;
    for (int row = 0; row < 3; row++)
      by_states[row][i] += weights[row] * by[s->size + i];
  }
  for (int64_t i = 0; i < s->parameters; i++)
    s->d_parameters[i] += by[g->adjoint->output_size - s->parameters + i];
}

/* `seeds` are those of the readings, if they have any. */
int pull_back(stage* s, const step* own, const double* before, double* after, const double* parameters,
              const double* seeds)
{
  ENTER;
  begin_again(s, own, before, after, parameters);
  for (int index = 0; index < 2 && seeds; index++, seeds += s->width)
    for (const group* g = s->groups; g->outputs; g++)
    {
      int is_seeded = 0;
      for (int k = 0; k < g->outputs; k++)
        is_seeded |= seeds[g->first + k] != 0;
      if (is_seeded)
        pull_readings(s, g, index, seeds);
    }
  CLEAR(s->d_rates, 3 * s->size);
  for (int index = s->scheme->stages - 1; index >= 0; index--)
    pull_stage(s, index);
  COPY(ROW(s->d_before, RATE), s->d_rates, s->size);
  return 0;
}
