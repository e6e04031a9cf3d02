/* The loop around one FFCx kernel: gather, tabulate, scatter. sweep.py defines the sizes and puts
   the kernel above this. Compiled together, whatever depends on shared values alone (a power of the
   porosity, an Arrhenius factor) leaves the loop. */

typedef struct sweep
{
  void (*run)(const struct sweep*, const double*, const double*, double*);
  int64_t entities;
  const double *points, *sizes;
  const int32_t *corners, *facets, *shared, *inputs, *extras, *outputs;
} sweep;

void run(const sweep* s, const double* restrict input, const double* restrict extra,
         double* restrict output)
{
  static const int picks[OUTPUTS + 1] = {PICKS};
  double shared[SHARED + SHARED_EXTRAS + 1], totals[SHARED_OUTPUTS + 1] = {0};
  for (int i = 0; i < SHARED; i++)
    shared[i] = input[s->shared[i]];
  for (int i = 0; i < SHARED_EXTRAS; i++)
    shared[SHARED + i] = extra[s->shared[i]];

  for (int64_t e = 0; e < s->entities; e++)
  {
    double w[SHARED + INPUTS + SHARED_EXTRAS + EXTRAS + 1], tensor[TENSOR] = {0};
#if CORNERS
    double x[3 * CORNERS];
    for (int i = 0; i < 3 * CORNERS; i++)
      x[i] = s->points[3 * (int64_t)s->corners[e * CORNERS + i / 3] + i % 3];
#else
    const double x[6] = {0, 0, 0, 1, 0, 0};
#endif
    UNROLL for (int i = 0; i < SHARED; i++)
      w[i] = shared[i];
    UNROLL for (int i = 0; i < INPUTS; i++)
      w[SHARED + i] = input[s->inputs[e * INPUTS + i]];
    UNROLL for (int i = 0; i < SHARED_EXTRAS; i++)
      w[SHARED + INPUTS + i] = shared[SHARED + i];
    UNROLL for (int i = 0; i < EXTRAS; i++)
      w[SHARED + INPUTS + SHARED_EXTRAS + i] = extra[s->extras[e * EXTRAS + i]];

    kernel(tensor, w, s->sizes + SIZES * e, x, s->facets + e, 0, 0);

    UNROLL for (int i = 0; i < SHARED_OUTPUTS; i++)
      totals[i] += tensor[i];
    UNROLL for (int i = 0; i < OUTPUTS; i++)
      output[s->outputs[e * OUTPUTS + i]] += tensor[picks[i]];
  }
  for (int i = 0; i < SHARED_OUTPUTS; i++)
    output[s->shared[i]] += totals[i];
}

/* One call from Python runs the sweeps of all terms. */
void run_all(const sweep* sweeps, int64_t count, const double* input, const double* extra,
             double* output, int64_t output_size)
{
  memset(output, 0, output_size * sizeof(double));
  for (const sweep* s = sweeps; s < sweeps + count; s++)
    s->run(s, input, extra, output);
}
