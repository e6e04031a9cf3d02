/* A step's outputs at both its stages, and their gradient. See outputs.py. */

typedef struct group
{
  /* Compiled on first use. Their inputs, and the changes of those, begin with a state and its rate. */
  const assembly *values, *adjoint;
  /* Output k is the least of results[starts[k]] to results[starts[k + 1] - 1], each times its sign. A
     sum is the least of one, and any other ends with a spare result that does not count. */
  const int64_t* starts;
  const double* signs;
  /* Output 0 is the reading `first`. */
  int64_t first, outputs, spares, has_rates;
} group;

/* The parabola of curve.py. */
static double curve(double inner, const double* points, double at)
{
  const double bulge = inner < 1 ? at * (1 - at) / (inner * (1 - inner)) : 0;
  return (1 - at - (1 - inner) * bulge) * points[0] + bulge * points[1] + (at - inner * bulge) * points[2];
}

static double slope(double inner, const double* points, double at)
{
  return curve(inner, points, at + 0.5) - curve(inner, points, at - 0.5);
}

/* `weights` takes those of the step's three states in the stage's rate. */
static void load(stage* s, const group* g, int index, double* weights)
{
  double *state = (double*)g->values->input, *rate = state + s->size;
  const double *first = ROW(s->before, END), *inner = ROW(s->after, INNER), *end = ROW(s->after, END);
  const double fractions[] = {s->scheme->times[0], 1}, units[] = {0, 0, 1, 0, 0};
  COPY(state, ROW(s->after, index), s->size);
  for (int k = 0; k < 3; k++)
    weights[k] = slope(fractions[0], units + 2 - k, fractions[index]) / s->step.size;
  /* From differences, which keep the digits of a small change. */
  for (int64_t i = 0; i < s->size * g->has_rates; i++)
    rate[i] = weights[1] * (inner[i] - first[i]) + weights[2] * (end[i] - first[i]);
}

/* On this rank, and times its sign. */
static double least_of(const group* g, int64_t output)
{
  double least = INFINITY;
  for (int64_t i = g->starts[output]; i < g->starts[output + 1] - g->spares; i++)
  {
    const double value = g->signs[output] * g->values->output[i];
    least = value < least || value != value ? value : least;
  }
  return least;
}

/* Of the step that has begun, into the stage's `readings`. The groups after so many read 0. */
static void read_step(stage* s, int groups)
{
  double weights[3];
  CLEAR(s->readings, 2 * s->width);
  COPY(s->stored_parameters, s->scalars + OWN_SCALARS, s->parameters);
  for (const group* g = s->groups; g < s->groups + groups; g++)
  {
    double found[2][g->outputs + 1];
    if (!g->values)
      ask(s, s->bind_values, g - s->groups);
    for (int index = 0; index < 2; index++)
    {
      load(s, g, index, weights);
      assemble(g->values);
      found[index][g->outputs] = 0;
      FOR(k, g->outputs) found[index][k] = least_of(g, k);
    }
    TRY(over_ranks(s, found[0], 2 * (g->outputs + 1), g->spares ? MPI_MIN : MPI_SUM));
    FOR(index, 2) FOR(k, g->outputs) s->readings[index * s->width + g->first + k] = g->signs[k] * found[index][k];
  }
}

/* Of the readings from `first` to before `end`, each times its seed if there are any: by the stage's
   state, its rate and the parameters. */
static const double* reading_gradient(stage* s, const group* g, int index, int first, int end,
                                      const double* seeds, double* weights)
{
  int64_t places[end - first];
  if (!g->adjoint)
    ask(s, s->bind_adjoint, g - s->groups);
  load(s, g, index, weights);
  for (int k = first; k < end; k++)
  {
    const int64_t* span = g->starts + k - g->first;
    const int is_sought = s->is_extreme[k] && (!seeds || seeds[k]);
    places[k - first] = is_sought ? ask(s, s->find_extreme, k) : span[0];
  }
  /* The seeds stand where the results do. */
  CLEAR(g->values->output, g->values->output_size);
  for (int k = first; k < end; k++)
    g->values->output[places[k - first]] = seeds ? seeds[k] : 1;
  assemble(g->adjoint);
  return g->adjoint->output;
}
