/* Chooses the time steps through ramps of load, under error control, and lands on their limits.
   integrator.py says what a ramp, a limit and a row are. */

#define SHORTEST_STEP 1e-9
/* A step passes at most this share of the capacity, so that it cannot straddle a whole plateau. */
#define MOST_CHARGE 0.125
/* Sizes come from a ladder, so that round-off does not give other ranks or meshes other steps. */
#define RUNGS_PER_DOUBLING 8
/* Below this, a current that follows from the cell is resolved absolutely, not relatively. */
#define LEAST_C_RATE 1e-3
/* Between its stages, a step that is taken again may pass a limit by this many volts. */
#define GRAZE 1e-5

/* A reading at the inner stage and the end of the last step, and then of the one on trial. */
#define SERIES(k) {g->readings[k], g->readings[s->width + (int)(k)], s->readings[k], s->readings[s->width + (int)(k)]}
#define LAST(k) g->readings[s->width + (k)]
/* A ramp has the limits that all have, and perhaps one of its own. */
#define EACH_LIMIT(l) \
  for (const limit* l = next_limit(g, 0); l; l = next_limit(g, l))

static const limit* next_limit(const integrator* g, const limit* last)
{
  const limit *next = last ? last + 1 : g->limits, *others = g->limits + g->common;
  return next < others ? next : next == others && g->ramp->own >= 0 ? others + (int)g->ramp->own : 0;
}

/* At the four points of `SERIES`, in volts. */
static void margins(const stage* s, const integrator* g, const limit* l, double* found)
{
  const int reading = l->reading;
  const double series[] = SERIES(reading);
  for (int k = 0; k < 4; k++)
    found[k] = l->side * (series[k] - l->threshold) / l->unit;
}

static double smallest(const double* values, int count)
{
  return count > 1 ? fmin(values[0], smallest(values + 1, count - 1)) : values[0];
}

/* Where in the step its parabola is least. */
static double lowest_point(double inner, const double* points)
{
  const double first = slope(inner, points, 0), last = slope(inner, points, 1);
  return first < 0 && 0 < last ? first / (first - last) : points[2] <= points[0];
}

/* Where values that start above zero reach it, if they have by the inner stage or the end. */
static double first_zero(double inner, const double* points)
{
  if (!(points[1] <= 0 || points[2] <= 0))
    return INFINITY;
  double low = points[1] <= 0 ? 0 : inner, high = points[1] <= 0 ? inner : 1;
  for (int halving = 0; halving < 50; halving++)
    *(curve(inner, points, (low + high) / 2) > 0 ? &low : &high) = (low + high) / 2;
  return high;
}

/* How far the step's parabola strays from a `SERIES`. */
static double curve_error(const stage* s, const double* points)
{
  const double inner = s->scheme->times[0], back = s->step.lookback / s->step.size;
  if (!back)
    return 0.5 * fabs(points[2] - points[1] - inner * (points[3] - points[1]));
  /* The cubic through all four points leaves the parabola by a multiple of s (s - inner) (s - 1). */
  return 0.061 * fabs(points[0] - curve(inner, points + 1, -back)) / (back * (back + inner) * (back + 1));
}

/* Of the step on trial, over the tolerance. */
static double step_error(stage* s, const integrator* g)
{
  const double voltages[] = SERIES(VOLTAGE), c_rates[] = SERIES(C_RATE);
  double allowed = g->ramp->is_read ? g->tolerance : INFINITY, found[4];
  /* Between stages that are not read, it only has to be known whether the voltage passes a limit. */
  EACH_LIMIT(l)
    if (!g->ramp->is_read && l->reading == VOLTAGE)
      margins(s, g, l, found), allowed = fmin(allowed, fmax(smallest(found, 4) / 2, g->tolerance));
  const double error = fmax(local_error(s) / g->tolerance, curve_error(s, voltages) / allowed);
  if (!g->ramp->is_read || s->step.control == BY_CURRENT)
    return error;
  /* A tolerance of 0.1 mV stands for 0.1% of the current. */
  allowed = 10 * g->tolerance * fmax(fmax(fabs(c_rates[1]), fabs(c_rates[3])), LEAST_C_RATE);
  return fmax(error, curve_error(s, c_rates) / allowed);
}

static int solve_and_read(stage* s, const integrator* g, const step* own, double tolerance)
{
  begin(s, own, g->before, g->after, g->parameters);
  s->drops_jumps = g->lands;
  if (!solve_step(s, tolerance, 0))
    return 0;
  read_step(s, g->groups);
  return 1;
}

static int try_step(stage* s, const integrator* g, const step* own, double tolerance)
{
  if (own->control != BY_CURRENT)
    tolerance = fmax(tolerance * fmin(fmax(fabs(LAST(C_RATE)), LEAST_C_RATE), 1), EXACT);
  return solve_and_read(s, g, own, tolerance);
}

static double along(const ramp* r, double first, double last, double elapsed)
{
  return first == last ? first : first + (last - first) / (r->end - r->start) * elapsed;
}

/* The next step of the ramp. */
static int try_size(stage* s, const integrator* g, double size, double tolerance)
{
  const step* last = &g->last;
  const ramp* r = g->ramp;
  step own = {TR_BDF2, g->control, 0, size, 0,
              along(r, r->first, r->last, g->elapsed), along(r, r->first, r->last, g->elapsed + size),
              along(r, r->ambient, r->last_ambient, g->elapsed), along(r, r->ambient, r->last_ambient, g->elapsed + size)};
  if (g->backward_euler)
    own.scheme = BACKWARD_EULER, own.lookback = last->is_jump ? 0 : last->size;
  else if (last->is_jump)
    own.scheme = SDIRK2;
  else if (g->elapsed)
    own.lookback = (1 - schemes[(int)last->scheme].times[0]) * last->size;
  return try_step(s, g, &own, tolerance);
}

static double next_size(const stage* s, const integrator* g, double left)
{
  if (g->fixed_step)
  {
    const double size = ldexp(g->fixed_step, -g->failures);
    return left < size * (1 + 1e-6) ? left : size;
  }
  const double longest = 3600 * MOST_CHARGE / fmax(fabs(LAST(C_RATE)), 1e-9);
  const double rung = floor(RUNGS_PER_DOUBLING * log2(fmin(g->size, longest)) + 1e-6);
  const double size = exp2(rung / RUNGS_PER_DOUBLING);
  return left <= 1.1 * size ? left : fmin(size, left / 2);
}

/* Whether the step on trial is accurate enough. Either way, it chooses the next size. */
static int control_size(stage* s, integrator* g)
{
  const double size = s->step.size, error = step_error(s, g);
  double factor = 0.85 * pow(fmax(error, 1e-9), -1 / s->scheme->error_order);
  if (error > 1)
  {
    g->size = size * fmax(factor, 0.1), s->counts[REFUSED_STEPS]++;
    return 0;
  }
  /* An error that grows from step to step will go on growing: Gustafsson, ACM TOMS 20, 496 (1994). */
  if (s->step.lookback && g->last.scheme == TR_BDF2 && g->last_error)
    factor *= fmax(0.3, fmin(1, size / g->last.size * cbrt(g->last_error / fmax(error, 1e-9))));
  g->last_error = fmax(error, 0.01);
  if (s->step.scheme == SDIRK2)
    g->size_after_jump = fmin(g->size, size) * fmin(factor, 2), factor *= 2;
  /* A step that was cut short by the end of a ramp says little about longer ones. */
  g->size = fmin(size * factor, g->was_refused ? size : fmax(4 * size, g->size));
  return 1;
}

/* The fraction of the step at which it is furthest past a limit, if it ends inside it. Or else 0. */
static double dip(const stage* s, const integrator* g)
{
  double found[4], *points = found + 1;
  EACH_LIMIT(l)
  {
    margins(s, g, l, found);
    const double at = lowest_point(s->scheme->times[0], points);
    if (points[2] > 0 && (curve(s->scheme->times[0], points, at) < -AT_END || points[1] <= 0))
      return fmax(at, 0.1);
  }
  return 0;
}

/* The fraction of the step at which it meets its first limit, which becomes `met`. */
static double first_limit(const stage* s, integrator* g)
{
  double earliest = INFINITY, found[4];
  EACH_LIMIT(l)
  {
    margins(s, g, l, found);
    const double at = first_zero(s->scheme->times[0], found + 1);
    if (at < earliest)
      earliest = at, g->met = l - g->limits;
  }
  return earliest;
}

/* How near its limit a load ends. Steps that end so near are solved to a quarter of that. */
#define CLOSENESS fmax(fmin(g->newton_tolerance, AT_END / 4), 10 * EXACT)

/* Whether Newton's error could put one of the points of `SERIES` on the wrong side of a limit. From
   there, no step would be short enough to land on it. */
static int is_near_limit(const stage* s, const integrator* g, int point)
{
  double found[4];
  EACH_LIMIT(l)
    if (margins(s, g, l, found), fabs(found[point]) < g->tolerance)
      return g->lands && CLOSENESS / 4 < g->newton_tolerance;
  return 0;
}

static int try_carefully(stage* s, const integrator* g, double size)
{
  if (!is_near_limit(s, g, 1))
  {
    const int is_solved = try_size(s, g, size, g->newton_tolerance);
    if (!is_solved || !is_near_limit(s, g, 3))
      return is_solved;
  }
  return try_size(s, g, size, CLOSENESS / 4);
}

/* The step that ends on the limit that was met, by Newton's method on its size within a bracket. */
static int land(stage* s, const integrator* g, double at)
{
  double found[4], low = 0, high = s->step.size, size = at * high, last_size = 0, last_margin = 0;
  for (int attempt = 0; attempt < 40 && try_size(s, g, size, CLOSENESS / 4); attempt++)
  {
    margins(s, g, g->limits + g->met, found);
    if (fabs(found[3]) <= CLOSENESS || high - low < 1e-11 * high)
      return 1;
    *(found[3] > 0 ? &low : &high) = size;
    const double fall = attempt ? (found[3] - last_margin) / (size - last_size)
                                : slope(s->scheme->times[0], found + 1, 1) / size;
    last_size = size, last_margin = found[3];
    size = fall < 0 ? size - found[3] / fall : low;
    if (!(low < size && size < high))
      size = (low + high) / 2;
  }
  return 0;
}

/* Tries a step of this size. If it will not do, another is chosen. */
static int is_accepted(stage* s, integrator* g, double size)
{
  double at;
  g->met = -1;
  if (!try_carefully(s, g, size))
    g->size = size / 4, g->was_cut = 1;
  else if (!g->fixed_step && !control_size(s, g))
    return 0;
  else if (g->lands && (at = dip(s, g)))
    g->size = fmin(at, 0.9) * size;
  else if ((at = first_limit(s, g)) == INFINITY || !g->lands || land(s, g, at))
    return 1;
  else
    g->size = at * size / 2;
  g->failures++, g->met = -1;
  return 0;
}

static void write_row(const stage* s, const integrator* g, double* row)
{
  *(step*)row = s->step, row += sizeof(step) / sizeof(double);
  *row++ = g->ramp - g->ramps, *row++ = g->began + g->time;
  COPY(row, s->readings, 2 * s->width);
  row[2 * s->width] = s->scheme->times[0], row[2 * s->width + 1] = g->load;
}

/* Whether the next ramp goes on where this one ended, and none of its limits is met there. */
static int enter_next_ramp(const stage* s, integrator* g)
{
  double found[4];
  if (g->ramp + 1 == g->ramps + g->ramp_count || g->ramp[1].first != g->ramp->last
      || g->ramp[1].ambient != g->ramp->last_ambient)
    return 0;
  g->ramp++;
  EACH_LIMIT(l)
    if (margins(s, g, l, found), found[1] <= AT_END)
      return g->ramp--, 0;
  g->elapsed = 0, g->failures = g->was_refused = 0;
  return 1;
}

/* Takes steps into `after` and `rows` until they are full, a limit is met, or a jump is needed. */
int follow(stage* s, integrator* g, int64_t room, double* rows)
{
  ENTER;
  g->ramp = g->ramps + g->ramp_number;
  for (g->count = 0, g->met = -1; g->count < room && g->met < 0 && !g->has_ended;)
  {
    const double duration = g->ramp->end - g->ramp->start, left = duration - g->elapsed;
    if (!(left > 0))
    {
      g->has_ended = !enter_next_ramp(s, g);
      continue;
    }
    const double size = next_size(s, g, left);
    if (size < SHORTEST_STEP * fmax(1, 1e-3 * g->elapsed) && size != left)
    {
      g->too_short = size, g->has_ended = 1;
      break;
    }
    if ((g->was_refused = !is_accepted(s, g, size)))
      continue;
    const int is_last = size == left && g->met < 0;
    g->time = is_last ? g->ramp->end : g->ramp->start + g->elapsed + s->step.size;
    g->elapsed = is_last ? duration : g->elapsed + size;
    g->failures -= g->failures > 0;
    write_row(s, g, rows + g->count++ * (ROW_EXTRAS + 2 * s->width));
    COPY(g->readings, s->readings, 2 * s->width);
    g->last = s->step, g->before = g->after, g->after += 3 * s->size;
  }
  g->ramp_number = g->ramp - g->ramps;
  return 0;
}

/* To the start of the first ramp. */
int jump(stage* s, integrator* g, const step* own, double* row)
{
  ENTER;
  g->ramp = g->ramps, g->time = g->ramp->start;
  /* Capped here too, since a hold or a power then tightens it with the current. */
  if ((s->is_solved = try_step(s, g, own, fmin(g->newton_tolerance, JUMP_TOLERANCE))))
    write_row(s, g, row);
  return 0;
}

/* Of a snapshot that is at rest. */
int read_start(stage* s, integrator* g, const step* none)
{
  ENTER;
  begin(s, none, g->before, (double*)g->before, g->parameters);
  read_step(s, g->groups);
  COPY(g->readings, s->readings, 2 * s->width);
  return 0;
}

/* A step of an earlier run. With a `slack`, it must meet the limit `met` and no other, and its error
   may be at most so many times the tolerance. */
int retake(stage* s, integrator* g, const step* own, const double* before, double* after,
           const ramp* own_ramp, const limit* limits, int common, int met, double slack)
{
  ENTER;
  double found[4], *points = found + 1;
  g->before = before, g->after = after, g->ramp = own_ramp, g->limits = limits, g->common = common;
  s->is_solved = solve_and_read(s, g, own, g->newton_tolerance);
  if (!s->is_solved || !slack)
    return 0;
  EACH_LIMIT(l)
  {
    margins(s, g, l, found);
    const double inner = s->scheme->times[0], least = curve(inner, points, lowest_point(inner, points));
    const int is_its = l - limits == met, is_grazed = g->lands && (is_its || least < -GRAZE);
    const int is_passed = own->is_jump ? points[2] <= AT_END : smallest(points + 1, 2) <= 0 || is_grazed;
    s->is_solved &= is_passed == is_its;
  }
  if (s->is_solved && !own->is_jump && !g->fixed_step)
    s->is_solved = !(step_error(s, g) > slack);
  return 0;
}
