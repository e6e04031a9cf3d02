/* One time step, its stages and its error: see docs/model.md.

   A snapshot has three rows. The unknowns x of a stage solve F(x, h, p) = 0, and the condensed states
   follow as z = G(x, h, p). */

enum { INNER, END, RATE };

#define EACH(i) _Pragma("GCC ivdep") for (int64_t i = 0, size_ = s->size; i < size_; i++)
#define ROW(array, number) ((array) + (number) * s->size)
#define STAGE_TIME(s) ((s)->scheme->tau * (s)->step.size)
/* Begins each function that Python calls. */
#define ENTER \
  jmp_buf leave; \
  s->leave = &leave; \
  if (setjmp(leave)) \
    return s->error

/* A step that fails is shortened. Below so many seconds, its length is not the cause. */
#define RESCUED_BELOW 1.0
/* The same for a share of the way to a new set point. */
#define RESCUED_STRIDE 0.05

typedef struct scheme
{
  int64_t stages;
  double tau, times[2], history[2][2], error[3], error_order;
} scheme;

static const scheme schemes[] = {SCHEMES};

static void begin(stage* s, const step* own, const double* before, double* after, const double* parameters)
{
  s->step = *own, s->scheme = schemes + (int)own->scheme, s->before = before, s->after = after;
  COPY(s->scalars + OWN_SCALARS, parameters, s->parameters);
  if (own->ambient)
    s->scalars[s->at_reference] = 0;
}

/* h = the first state + the step's size times these weights of the rates so far. */
static void combine(const stage* s, int index, const double* first, const double* rates, double* h)
{
  const double* weights = s->scheme->history[index];
  const double early = s->step.size * weights[0], late = s->step.size * weights[1];
  if (index)
    EACH(i) h[i] = early * rates[i] + late * ROW(rates, 1)[i] + first[i];
  else
    EACH(i) h[i] = early * rates[i] + first[i];
}

static double within_step(const stage* s, int index, double first, double last)
{
  return first + s->scheme->times[index] * (last - first);
}

/* A hold of an output is solved for a current: see held.c. */
#define IS_HELD (s->step.control == BY_HELD)
#define CONTROL (IS_HELD ? BY_CURRENT : (int)s->step.control)

static void set_stage(const stage* s, int index)
{
  combine(s, index, ROW(s->before, END), s->rates, s->history);
  CLEAR(s->scalars, OWN_SCALARS);
  s->scalars[STAGE_TAU] = STAGE_TIME(s);
  s->scalars[STAGE_SETPOINT] = IS_HELD ? s->c_rate : within_step(s, index, s->step.first, s->step.last);
  s->scalars[STAGE_BY_CURRENT + CONTROL] = 1;
  s->scalars[STAGE_AMBIENT] = within_step(s, index, s->step.ambient, s->step.last_ambient);
  s->scalars[STAGE_SETS_AMBIENT] = s->step.ambient != 0;
}

static void set_rate(const stage* s, int index)
{
  const double per_second = 1 / STAGE_TIME(s), *state = ROW(s->after, index);
  EACH(i) ROW(s->rates, index + 1)[i] = (state[i] - s->history[i]) * per_second;
}

/* The guess is on a parabola through what is known, or else on a line. */
static void open_stage(const stage* s, int index)
{
  if (!index)
    COPY(s->rates, ROW(s->before, RATE), s->size);
  set_stage(s, index);
  const double inner = s->scheme->times[0], ahead = s->scheme->times[index] * s->step.size;
  double bend = 0, reach = 0, slope = 0;
  if (index)
  {
    reach = s->step.lookback ? 1 / (inner * inner) : 1 / inner;
    slope = s->step.lookback ? ahead - reach * inner * s->step.size : 0;
  }
  else if (s->step.lookback)
  {
    bend = s->scheme->stages > 1 ? ahead * ahead / (s->step.lookback * s->step.lookback) : 0;
    slope = ahead + bend * s->step.lookback;
  }
  /* The condensed states, which are most of the state, need none. */
  const double* other = index ? ROW(s->after, INNER) : ROW(s->before, INNER);
  for (int64_t i = 0; i < s->unknowns; i++)
    s->state[i] = (1 - bend - reach) * ROW(s->before, END)[i] + (bend + reach) * other[i]
                  + slope * ROW(s->before, RATE)[i];
}

static void keep_rate(const stage* s, double* kept, const double* rate)
{
  s->step.is_jump ? CLEAR(kept, s->size) : COPY(kept, rate, s->size);
}

static void close_stage(const stage* s, int index)
{
  COPY(ROW(s->after, index), s->state, s->size);
  set_rate(s, index);
  if (s->scheme->stages == 1)
    COPY(ROW(s->after, END), s->state, s->size);
  if (index + 1 == s->scheme->stages)
    keep_rate(s, ROW(s->after, RATE), ROW(s->rates, index + 1));
}

/* Solves the stage that is set; where Newton's method cannot at once, by degrees. The set point moves
   from that of the state `start`, and the stage grows from no length. */
static int walk_up(stage* s, int index, const double* start, double tolerance)
{
  const double voltage = s->volts_a_unit * start[s->voltage_slot], c_rate = s->c_rate_a_unit * start[s->c_rate_slot];
  const double first = (double[]){c_rate, voltage, voltage * c_rate, c_rate / voltage}[CONTROL];
  const double* state = start;
  for (double reached = 0, stride = 1; stride > 1e-4;)
  {
    const double aim = fmin(reached + stride, 1);
    set_stage(s, index);
    COPY(s->state, state, s->size);
    s->scalars[STAGE_SETPOINT] = aim * s->scalars[STAGE_SETPOINT] + (1 - aim) * first;
    if (!s->step.is_jump)
    {
      s->scalars[STAGE_TAU] *= aim;
      EACH(i) s->history[i] = aim * s->history[i] + (1 - aim) * start[i];
    }
    if (!solve_stage(s, tolerance, THOROUGH) && !(stride < RESCUED_STRIDE && rescue(s, tolerance, state)))
      stride /= 4;
    else if (aim == 1)
      return 1;
    else
      reached = aim, stride *= 2, state = COPY(ROW(s->after, RATE), s->state, s->size);
  }
  return 0;
}

static int solve_open_stage(stage* s, int index, double tolerance, int must_succeed)
{
  const double* latest = index ? ROW(s->after, INNER) : ROW(s->before, END);
  if (s->step.is_jump)
    return walk_up(s, index, latest, tolerance);
  if (solve_stage(s, tolerance, index ? 0 : RENEWS))
    return 1;
  if (!must_succeed && s->step.size >= RESCUED_BELOW)
    return 0;
  return rescue(s, tolerance, latest) || (must_succeed && walk_up(s, index, latest, tolerance));
}

static int solve_held(stage* s, int index, double tolerance, int must_succeed);

/* The step that has begun. One that cannot be shortened instead, since it was taken once before, must
   succeed. */
static int solve_step(stage* s, double tolerance, int must_succeed)
{
  tolerance = s->step.is_jump ? fmin(tolerance, JUMP_TOLERANCE) : tolerance;
  for (int index = 0; index < s->scheme->stages; index++)
  {
    open_stage(s, index);
    if (!(IS_HELD ? solve_held : solve_open_stage)(s, index, tolerance, must_succeed))
      return 0;
    close_stage(s, index);
  }
  return 1;
}

int advance(stage* s, const step* own, const double* before, double* after, const double* parameters,
            double tolerance, int must_succeed)
{
  ENTER;
  begin(s, own, before, after, parameters);
  s->drops_jumps = 0;
  s->is_solved = solve_step(s, tolerance, must_succeed);
  return 0;
}

/* Of the step just solved, in volts: the answer to the residual that its estimated error would add to
   its last stage. Solving for that filters out the stiff modes. */
static double local_error(stage* s)
{
  const double* weights = s->scheme->error;
  EACH(i) s->history[i] += s->step.size * (weights[0] * s->rates[i] + weights[1] * ROW(s->rates, 1)[i]
                                           + weights[2] * ROW(s->rates, 2)[i]);
  TRY(residual(s));
  TRY((s->rough_is_whole ? KSPSolve : PCApply)(s->rough_solver, s->test_vector, s->solution_vector));
  double largest = 0, sum = 0;
  for (int64_t i = 0; i < s->owned; i++)
  {
    const double size = fabs(s->solution[i] * s->limits_step[i]);
    largest = size > largest ? size : largest, sum += size;
  }
  largest = sum < INFINITY ? largest : INFINITY;
  TRY(over_ranks(s, &largest, 1, MPI_MAX));
  return largest;
}
