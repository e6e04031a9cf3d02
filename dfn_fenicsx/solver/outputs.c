/* Reads a step's outputs at both its stages, and their gradient. See outputs.py. */

typedef struct
{
  const assembly *values, *adjoint;
  /* Output k is the least of results[starts[k]] to results[starts[k + 1] - 1], each times its sign. A
     sum is the least of one, and any other ends with a spare result that does not count. */
  int64_t outputs, spares;
  const int64_t* starts;
  const double* signs;
  /* Of a state. The inputs and their changes begin with a state, and then its rate. */
  int64_t size, has_rates;
} group;

static double* load(const group* g, const double* before, const double* after, int stage,
                    const double* weights)
{
  double *state = (double*)g->values->input, *rate = state + g->size;
  const double *first = before + g->size, *inner = after, *end = after + g->size;
  memcpy(state, after + stage * g->size, g->size * sizeof(double));
  /* From differences, which keep the digits of a small change. */
  for (int64_t i = 0; i < g->size * g->has_rates; i++)
    rate[i] = weights[3 * stage + 1] * (inner[i] - first[i]) + weights[3 * stage + 2] * (end[i] - first[i]);
  return rate;
}

/* This rank's values, times their signs. `weights` give each stage's rate from the three states. */
void read_stages(const group* g, const double* before, const double* after, const double* weights,
                 double* readings, int64_t width)
{
  for (int stage = 0; stage < 2; stage++)
  {
    load(g, before, after, stage, weights);
    assemble(g->values);
    for (int64_t k = 0; k < g->outputs; k++)
    {
      double least = INFINITY;
      for (int64_t i = g->starts[k]; i < g->starts[k + 1] - g->spares; i++)
      {
        const double value = g->signs[k] * g->values->output[i];
        least = value < least || value != value ? value : least;
      }
      readings[stage * width + k] = least;
    }
  }
}

/* Adds the gradient of the seeds, which stand where the results do, at one stage. */
double add_gradient(const group* g, const double* before, const double* after, const double* weights,
                    int stage, double* by_states, double* by_parameters, int64_t parameters)
{
  const double *rate = load(g, before, after, stage, weights), *changes = g->adjoint->output;
  double through_rate = 0;
  assemble(g->adjoint);
  /* The last value of a state is always 0. */
  for (int64_t i = 0; i < g->size - 1; i++)
    by_states[(stage + 1) * g->size + i] += changes[i];
  for (int64_t i = 0; i < (g->size - 1) * g->has_rates; i++)
  {
    through_rate += changes[g->size + i] * rate[i];
    for (int row = 0; row < 3; row++)
      by_states[row * g->size + i] += weights[3 * stage + row] * changes[g->size + i];
  }
  for (int64_t i = 0; i < parameters; i++)
    by_parameters[i] += changes[g->adjoint->output_size - parameters + i];
  return through_rate;
}
