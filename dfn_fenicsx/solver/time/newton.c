/* Solves one implicit stage by SNES, and has what SNES calls: the residual, the Jacobian when it is
   worth renewing, and the verdict. That goes by the updates, in volts: the raw residual has a
   round-off floor. */

/* An update below this that no longer shrinks is round-off, as from a formula whose terms cancel. */
#define ROUND_OFF 1e-8
/* Where its scale is tiny, a full step on an asinh overshoots by up to the inverse of this. */
#define DAMPING 0.15
#define DAMPED_STEPS 30
/* On a steep wall of a potential, each iteration hardly moves the current, however far off it is.
   So the last update must also begin from a mismatch of at most so many volts. */
#define MISMATCH 3e-3
/* The share of its error that a first iteration is taken to leave. So it will do alone if its update
   is within the step's tolerance, where about a hundredth is left. The step's own error counts that. */
#define FIRST_RATE 0.05

/* After a solve at one Krylov iteration a Newton iteration, so many do without GMRES. */
#define TRUSTED_STAGES 10

/* Under SNES an error is CHECKED, and so returned to it. Elsewhere it leaves for the function that
   Python called. */
#define TRY(call) do { if ((s->error = call)) longjmp(*s->leave, 1); } while (0)

static long ask(stage* s, python function, long argument)
{
  long number = 0;
  TRY(call_python(function, argument, &number));
  return number;
}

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
  return MatSetValuesCOO(s->matrix, s->jacobian->output, INSERT_VALUES);
}

static int judge(stage* s, double update)
{
  if (s->is_damped)
  {
    s->verdict = s->iteration < DAMPED_STEPS && update < 1e3 ? ITERATING : DIVERGED;
    return 0;
  }
  const double rate = s->iteration > 1 ? update / s->last_update : s->is_patient ? 0.5 : FIRST_RATE;
  const int is_small = update * rate <= s->tolerance * (1 - rate);
  const int is_diverging = s->iteration > 3 && rate > 2 && !s->is_patient;
  double mismatch = INFINITY;
  if (is_small || (update < ROUND_OFF && rate > 0.5))
  {
    CHECKED(VecPointwiseMult(s->volts, s->test_vector, s->volts_per_residual));
    CHECKED(VecNorm(s->volts, NORM_INFINITY, &mismatch));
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
  CHECKED(VecCopy(unknowns, s->state_vector));
  CHECKED(copy_to_ghosts(s, s->state_vector));
  if (s->iteration)
  {
    void *ksp, *update;
    PetscInt iterations;
    double largest;
    CHECKED(SNESGetKSP(snes, &ksp));
    CHECKED(KSPGetIterationNumber(ksp, &iterations));
    s->counts[KRYLOV_ITERATIONS] += iterations, s->spare_iterations += iterations - 1;
    CHECKED(SNESGetSolutionUpdate(snes, &update));
    CHECKED(VecNorm(update, NORM_INFINITY, &largest));
    CHECKED(judge(s, largest));
  }
  /* SNES asks for a residual after the last update too, but only a monitor reads that one. */
  if (s->verdict != ITERATING && !s->is_watched)
    return 0;
  CHECKED(residual(s));
  CHECKED(VecCopy(s->test_vector, result));
  return s->is_damped ? VecScale(result, DAMPING) : 0;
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

enum { RENEWS = 1, PATIENT = 2, AFRESH = 4, DAMPED = 8 };

/* From the state in the workspace. A damped solve takes a set number of short steps, and only
   improves a guess. */
static int run_snes(stage* s, double tolerance, int manner)
{
  s->tolerance = tolerance, s->is_stale = manner & RENEWS;
  s->is_patient = manner & PATIENT, s->is_damped = manner & DAMPED;
  s->iteration = s->spare_iterations = 0, s->last_update = INFINITY, s->verdict = ITERATING;
  /* Through PETSc, which would otherwise keep the vector's old norms. */
  TRY(VecCopy(s->state_vector, s->solution_vector));
  if (manner & AFRESH)
    s->trusted_for = 0, ++*s->restarts;
  if (s->bare_solver)
  {
    s->is_trusting = s->trusted_for > 0;
    TRY(SNESSetKSP(s->snes, s->is_trusting ? s->bare_solver : s->krylov_solver));
    /* A monitor works out residuals. */
    s->needs_matrix = !s->is_trusting || s->is_watched;
    COPY(s->guess, s->state, s->owned * s->is_trusting);
  }
  /* SNES looks up a dozen viewers among the options in each iteration. */
  const int hides_viewers = s->has_no_options && PetscOptionsPushCreateViewerOff;
  if (hides_viewers)
    TRY(PetscOptionsPushCreateViewerOff(1));
  const int code = SNESSolve(s->snes, 0, s->solution_vector);
  if (hides_viewers)
    TRY(PetscOptionsPopCreateViewerOff());
  TRY(code);
  const int has_converged = s->verdict == CONVERGED;
  /* A solve afresh is mostly a jump. That has no diffusion, and says nothing of the next. */
  const int was_easy = has_converged && s->spare_iterations <= 0 && !(manner & AFRESH);
  s->trusted_for = !was_easy ? 0 : s->trusted_for ? s->trusted_for - 1 : TRUSTED_STAGES;
  if (s->review)
    ask(s, s->review, 0);
  return has_converged;
}

/* Newton's method, until the error left is below the tolerance. The same on all ranks. */
static int solve_stage(stage* s, double tolerance, int manner)
{
  int has_converged = run_snes(s, tolerance, manner);
  if (!has_converged && s->is_trusting)
  {
    /* Whether a stage can be solved must not hang on what earlier ones taught the solver. */
    COPY(s->state, s->guess, s->owned);
    has_converged = run_snes(s, tolerance, RENEWS | AFRESH);
  }
  s->counts[STAGES]++;
  if (!has_converged)
    return 0;
  /* The condensed states follow. */
  assemble(s->update);
  COPY(s->state + s->unknowns, s->tests + s->unknowns, s->size - 1 - s->unknowns);
  return 1;
}

#define THOROUGH (RENEWS | PATIENT | AFRESH)

/* From a guess at which Newton's method does not converge. It is slow. */
static int rescue(stage* s, double tolerance, const double* guess)
{
  COPY(s->state, guess, s->size);
  run_snes(s, tolerance, THOROUGH | DAMPED);
  return solve_stage(s, tolerance, THOROUGH);
}
