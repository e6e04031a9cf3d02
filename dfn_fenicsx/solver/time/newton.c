/* What SNES calls: the residual, the Jacobian when it is worth renewing, and the verdict. That goes by
   the updates, in volts: the raw residual has a round-off floor. */

/* An update below this that no longer shrinks is round-off, as from a formula whose terms cancel. */
#define ROUND_OFF 1e-8
/* Where its scale is tiny, a full step on an asinh overshoots by up to the inverse of this. */
#define DAMPING 0.15
#define DAMPED_STEPS 30
/* On a steep wall of a potential, each iteration hardly moves the current, however far off it is.
   So the last update must also begin from a mismatch of at most so many volts. */
#define MISMATCH 3e-3

#define CHECKED(call) do { int code = call; if (code) return code; } while (0)

static int exchange(const stage* s, void* vector, int mode, int direction)
{
  if (!s->is_parallel)
    return 0;
  CHECKED(s->VecGhostUpdateBegin(vector, mode, direction));
  return s->VecGhostUpdateEnd(vector, mode, direction);
}
#define copy_to_ghosts(s, vector) exchange(s, vector, INSERT_VALUES, SCATTER_FORWARD)
#define sum_ghosts(s, vector) exchange(s, vector, ADD_VALUES, SCATTER_REVERSE)

static int residual(const stage* s)
{
  assemble(s->residual);
  return sum_ghosts(s, s->test_vector);
}

static int jacobian(stage* s, int renews, int needs_matrix)
{
  if (renews)
  {
    assemble(s->jacobian);
    s->counts[JACOBIANS]++, ++*s->version;
  }
  if (!needs_matrix || !s->matrix || s->assembled == *s->version)
    return 0;
  s->assembled = *s->version;
  return s->MatSetValuesCOO(s->matrix, s->jacobian->output, INSERT_VALUES);
}

static int judge(stage* s, double update)
{
  if (s->is_damped)
  {
    s->verdict = s->iteration < DAMPED_STEPS && update < 1e3 ? ITERATING : DIVERGED;
    return 0;
  }
  const double rate = s->iteration > 1 ? update / s->last_update : 0.5;
  const int is_small = update * rate <= s->tolerance * (1 - rate);
  const int is_diverging = s->iteration > 3 && rate > 2 && !s->is_patient;
  double mismatch = INFINITY;
  if (is_small || (update < ROUND_OFF && rate > 0.5))
  {
    CHECKED(s->VecPointwiseMult(s->volts, s->test_vector, s->volts_per_residual));
    CHECKED(s->VecNorm(s->volts, NORM_INFINITY, &mismatch));
  }
  if (mismatch < MISMATCH)
    s->verdict = CONVERGED;
  else if (is_diverging || !(update < 1e3) || s->iteration >= (s->is_patient ? 50 : 15))
    s->verdict = DIVERGED;
  /* Keep the Jacobian only if two more iterations at this rate will do. */
  const int is_slow = s->iteration > 1 && update * rate * rate * rate > s->tolerance;
  s->is_stale = s->is_patient || is_slow || is_small;
  s->last_update = update;
  return 0;
}

int form_function(void* snes, void* unknowns, void* result, stage* s)
{
  CHECKED(s->VecCopy(unknowns, s->state_vector));
  CHECKED(copy_to_ghosts(s, s->state_vector));
  if (s->iteration)
  {
    void *ksp, *update;
    PetscInt iterations;
    double largest;
    CHECKED(s->SNESGetKSP(snes, &ksp));
    CHECKED(s->KSPGetIterationNumber(ksp, &iterations));
    s->counts[KRYLOV_ITERATIONS] += iterations, s->spare_iterations += iterations - 1;
    CHECKED(s->SNESGetSolutionUpdate(snes, &update));
    CHECKED(s->VecNorm(update, NORM_INFINITY, &largest));
    CHECKED(judge(s, largest));
  }
  /* SNES asks for a residual after the last update too, but only a monitor reads that one. */
  if (s->verdict != ITERATING && !s->is_watched)
    return 0;
  CHECKED(residual(s));
  CHECKED(s->VecCopy(s->test_vector, result));
  return s->is_damped ? s->VecScale(result, DAMPING) : 0;
}

/* SNES asks for it where it last asked for the residual. */
int form_jacobian(void* snes, void* unknowns, void* matrix, void* preconditioner, stage* s)
{
  s->iteration++, s->counts[NEWTON_ITERATIONS]++;
  return jacobian(s, s->is_stale, s->needs_matrix);
}

int test_convergence(void* snes, PetscInt iteration, double size, double update, double norm,
                     int* reason, stage* s)
{
  *reason = s->verdict;
  return 0;
}

/* Before SNES, from the state in the workspace. */
int begin_solve(stage* s)
{
  s->iteration = s->spare_iterations = 0, s->last_update = INFINITY, s->verdict = ITERATING;
  /* Through PETSc, which would otherwise keep the vector's old norms. */
  return s->VecCopy(s->state_vector, s->solution_vector);
}

/* After SNES has converged, the condensed states follow. */
void end_solve(const stage* s)
{
  assemble(s->update);
  memcpy(s->state + s->unknowns, s->tests + s->unknowns, (s->size - 1 - s->unknowns) * sizeof(double));
}
