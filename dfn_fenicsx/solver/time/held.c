/* A hold of an output that is the least of many values, and so no equation of a stage. The stage is
   solved for a given current, and that is found by Newton's method around it. */

/* Of the current, or of 1C, the most by which one iteration changes it. */
#define BOLDEST 1.0

/* In the workspace's state. */
static double held_value(stage* s)
{
  const group* g = s->groups;
  COPY((double*)g->values->input, s->state, s->size);
  assemble(g->values);
  double least = least_of(g, s->held);
  TRY(over_ranks(s, &least, 1, MPI_MIN));
  return least;
}

/* The current's entry of the last linear solve, on all ranks. */
static double solved_c_rate(stage* s)
{
  double own = s->c_rate_slot < s->owned ? s->solution[s->c_rate_slot] : 0;
  TRY(over_ranks(s, &own, 1, MPI_SUM));
  return own;
}

/* Moves the current, and the state along its tangent, to where the output misses by nothing. The
   least value may pass to another node on the way, so its slope is found anew. */
static void aim(stage* s, double target, double miss, double low, double high, int is_slow)
{
  CLEAR(s->tests, s->size);
  s->tests[s->c_rate_slot] = s->c_rate_slot < s->owned;
  TRY((s->rough_is_whole ? KSPSolve : PCApply)(s->rough_solver, s->test_vector, s->solution_vector));
  const double per_c_rate = 1 / (s->c_rate_a_unit * solved_c_rate(s)), first_miss = miss;
  const double reach = BOLDEST * fmax(fabs(s->c_rate), 1);
  double least = fmax(s->c_rate - reach, low + 0.01 * (s->c_rate - low));
  double most = fmin(s->c_rate + reach, high + 0.01 * (s->c_rate - high));
  /* A cold reaction is an asinh so steep that Newton's method would leap from side to side for ever. */
  if (is_slow && low < high)
    least = most = (low + high) / 2;
  double wanted = s->c_rate - copysign(fmin(fabs(miss), 1e-3), miss);
  for (int trial = 0; trial < 6 && fabs(miss) > 1e-3 * fabs(first_miss); trial++)
  {
    const double change = fmin(fmax(wanted, least), most) - s->c_rate, last_miss = miss;
    if (!change)
      break;
    FOR(i, s->owned) s->state[i] += change * per_c_rate * s->solution[i];
    TRY(copy_to_ghosts(s, s->state_vector));
    s->c_rate += change, miss = held_value(s) - target;
    const double rise = (miss - last_miss) / change;
    wanted = s->c_rate - (rise > 0 ? miss / rise : copysign(reach, miss));
  }
}

/* The output must rise with the current. */
static int solve_held(stage* s, int index, double tolerance, int must_succeed)
{
  const double target = within_step(s, index, s->step.first, s->step.last);
  const int most = s->step.is_jump || must_succeed ? 60 : 10;
  /* Of the current. NaN is no bound. */
  double low = NAN, high = NAN, last_miss = INFINITY, least_miss = INFINITY;
  COPY(s->stored_parameters, s->scalars + OWN_SCALARS, s->parameters);
  if (!s->groups->values)
    ask(s, s->bind_values, 0);
  s->c_rate = s->c_rate_a_unit * s->state[s->c_rate_slot];
  for (int iteration = 0; iteration < most; iteration++)
  {
    set_stage(s, index);
    const int is_solved = iteration && solve_stage(s, tolerance, s->step.is_jump ? RENEWS | AFRESH : 0);
    if (!is_solved && !solve_open_stage(s, index, tolerance, must_succeed))
      return 0;
    const double miss = held_value(s) - target;
    if (fabs(miss) <= tolerance / 4 || (fabs(miss) < ROUND_OFF && fabs(miss) > last_miss / 2))
      return 1;
    /* No current may give so much. Past a short circuit the jump has met the lower voltage limit, and
       a run that drops such a jump need not know by how far. */
    if (s->step.is_jump && s->drops_jumps && miss < 0 && s->state[s->voltage_slot] < 0)
      return 1;
    /* Within Newton's error, its sign says nothing. */
    const int is_clear = fabs(miss) > 100 * fmax(tolerance, ROUND_OFF);
    if (is_clear)
      *(miss < 0 ? &low : &high) = s->c_rate;
    aim(s, target, miss, low, high, is_clear && fabs(miss) > least_miss / 2);
    last_miss = fabs(miss), least_miss = fmin(least_miss, last_miss);
  }
  return 0;
}

/* Keeps the gradient of the output at a stage that was solved: by the state, and then the parameters. */
static void keep_held_gradient(stage* s, int index)
{
  double weights[3];
  const double* by = reading_gradient(s, s->groups, index, s->held, s->held + 1, 0, weights);
  COPY(s->held_gradient, by, s->size - 1);
  COPY(s->held_gradient + s->size, by + s->groups->adjoint->output_size - s->parameters, s->parameters);
}
