/* The loop around one FFCx kernel: gather, tabulate, scatter. sweep.py defines the sizes and puts
   the kernel above this. Compiled together, whatever depends on shared values alone (a power of the
   porosity, an Arrhenius factor) leaves the loop, and a batch of entities fills the vector lanes. */

#define BATCH 8

typedef struct sweep
{
  void (*run)(const struct sweep*, const double*, const double*, double*);
  int64_t entities;
  const double *points, *sizes;
  const int32_t *corners, *shared, *inputs, *extras, *outputs;
} sweep;

void run(const sweep* s, const double* restrict input, const double* restrict extra,
         double* restrict output)
{
  static const int picks[OUTPUTS + 1] = {PICKS};
  double shared[SHARED + SHARED_EXTRAS + 1], totals[SHARED_OUTPUTS + 1][BATCH] = {{0}};
  for (int i = 0; i < SHARED; i++)
    shared[i] = input[s->shared[i]];
  for (int i = 0; i < SHARED_EXTRAS; i++)
    shared[SHARED + i] = extra[s->shared[i]];

  for (int64_t first = 0; first < s->entities; first += BATCH)
  {
    const int count = s->entities - first < BATCH ? s->entities - first : BATCH;
    double own[INPUTS + EXTRAS + 1][BATCH], sizes[SIZES + 1][BATCH], results[OUTPUTS + 1][BATCH];
    double live[BATCH];
    for (int b = 0; b < BATCH; b++)
    {
      /* A short batch is filled with its first entity. */
      const int64_t e = first + (b < count ? b : 0);
      live[b] = b < count;
      UNROLL for (int i = 0; i < INPUTS; i++)
        own[i][b] = input[s->inputs[e * INPUTS + i]];
      UNROLL for (int i = 0; i < EXTRAS; i++)
        own[INPUTS + i][b] = extra[s->extras[e * EXTRAS + i]];
      UNROLL for (int i = 0; i < SIZES; i++)
        sizes[i][b] = s->sizes[e * SIZES + i];
    }

    LANES for (int b = 0; b < (SIZES ? BATCH : count); b++)
    {
      double w[SHARED + INPUTS + SHARED_EXTRAS + EXTRAS + 1], c[3] = {0}, tensor[TENSOR];
#if CORNERS
      double x[3 * CORNERS];
      for (int i = 0; i < 3 * CORNERS; i++)
        x[i] = s->points[3 * (int64_t)s->corners[(first + b) * CORNERS + i / 3] + i % 3];
#else
      const double x[6] = {0, 0, 0, 1, 0, 0};
#endif
      UNROLL for (int i = 0; i < SHARED; i++)
        w[i] = shared[i];
      UNROLL for (int i = 0; i < INPUTS; i++)
        w[SHARED + i] = own[i][b];
      UNROLL for (int i = 0; i < SHARED_EXTRAS; i++)
        w[SHARED + INPUTS + i] = shared[SHARED + i];
      UNROLL for (int i = 0; i < EXTRAS; i++)
        w[SHARED + INPUTS + SHARED_EXTRAS + i] = own[INPUTS + i][b];
      UNROLL for (int i = 0; i < SIZES; i++)
        c[i] = sizes[i][b];
      UNROLL for (int i = 0; i < TENSOR; i++)
        tensor[i] = 0;

      kernel(tensor, w, c, x, 0, 0, 0);

      UNROLL for (int i = 0; i < SHARED_OUTPUTS; i++)
        totals[i][b] += live[b] * tensor[i];
      UNROLL for (int i = 0; i < OUTPUTS; i++)
        results[i][b] = tensor[picks[i]];
    }

    for (int b = 0; b < count; b++)
      UNROLL for (int i = 0; i < OUTPUTS; i++)
        output[s->outputs[(first + b) * OUTPUTS + i]] += results[i][b];
  }
  for (int i = 0; i < SHARED_OUTPUTS; i++)
    for (int b = 0; b < BATCH; b++)
      output[s->shared[i]] += totals[i][b];
}

/* One call from Python runs the sweeps of all terms. */
void run_all(const sweep* sweeps, int64_t count, const double* input, const double* extra,
             double* output, int64_t output_size)
{
  memset(output, 0, output_size * sizeof(double));
  for (const sweep* s = sweeps; s < sweeps + count; s++)
    s->run(s, input, extra, output);
}
