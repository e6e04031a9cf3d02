/* The loop around one FFCx kernel: gather, tabulate, scatter. sweep.py defines the sizes and puts
   the kernel above this. Compiled together, whatever depends on shared values alone (a power of the
   porosity, an Arrhenius factor) leaves the loop, and a batch of entities fills the vector lanes. */

#if TENSOR > 400 /* A state of many components. Unrolled, it compiles ten times as slowly. */
#undef UNROLL
#define UNROLL
#endif

typedef struct
{
  double shared[SHARED + SHARED_EXTRAS + 1], own[INPUTS + EXTRAS + 1][CHUNK], sizes[SIZES + 1][CHUNK];
  double points[CALLS + 1][POINTS][ROWS][CHUNK];
} gathered;

INLINE void tabulate(const sweep* s, gathered* g, int64_t first, int b, int notes, double* tensor)
{
  double w[SHARED + INPUTS + SHARED_EXTRAS + EXTRAS + 1], c[3] = {0};
#if CORNERS
  double x[3 * CORNERS];
  const int64_t e = first + b < s->entities ? first + b : first;
  for (int i = 0; i < 3 * CORNERS; i++)
    x[i] = s->points[3 * (int64_t)s->corners[e * CORNERS + i / 3] + i % 3];
#else
  const double x[6] = {0, 0, 0, 1, 0, 0};
#endif
  UNROLL for (int i = 0; i < SHARED; i++)
    w[i] = g->shared[i];
  UNROLL for (int i = 0; i < INPUTS; i++)
    w[SHARED + i] = g->own[i][b];
  UNROLL for (int i = 0; i < SHARED_EXTRAS; i++)
    w[SHARED + INPUTS + i] = g->shared[SHARED + i];
  UNROLL for (int i = 0; i < EXTRAS; i++)
    w[SHARED + INPUTS + SHARED_EXTRAS + i] = g->own[INPUTS + i][b];
  UNROLL for (int i = 0; i < SIZES; i++)
    c[i] = g->sizes[i][b];
  UNROLL for (int i = 0; i < TENSOR; i++)
    tensor[i] = 0;
  calls context;
  context.lane = b, context.notes = notes, context.points = g->points;
  UNROLL for (int i = 0; i < CALLS; i++)
    UNROLL for (int k = 0; k < 4 * ARGUMENTS; k++)
      context.met[i][k / 4][k % 4] = 0;
  kernel(tensor, w, c, x, 0, 0, &context);
  if (IS_ADJOINT && !notes)
    share_out(&context, tensor);
}

void run(const sweep* s, const double* restrict input, const double* restrict extra,
         double* restrict output)
{
  static const int picks[OUTPUTS + 1] = {PICKS}, is_made[CALLS + 1] = {IS_MADE};
  double totals[SHARED_OUTPUTS + 1][BATCH] = {{0}};
  alignas(64) gathered g;
  double (*points)[ROWS][CHUNK] = g.points[0];
  for (int base = 0; base < CHUNK && base < s->entities; base += BATCH)
    for (int point = 0; point < CALLS * POINTS; point++)
      UNROLL for (int row = 0; row < (WITH_SLOPES ? ROWS : SLOPE); row++)
        memset(points[point][row] + base, 0, BATCH * sizeof(double));
  for (int i = 0; i < SHARED; i++)
    g.shared[i] = input[s->shared[i]];
  for (int i = 0; i < SHARED_EXTRAS; i++)
    g.shared[SHARED + i] = extra[s->shared[i]];

  for (int64_t first = 0; first < s->entities; first += CHUNK)
  {
    const int count = s->entities - first < CHUNK ? s->entities - first : CHUNK;
    const int width = (count + BATCH - 1) / BATCH * BATCH;
    for (int b = 0; b < width; b++)
    {
      /* A short batch is filled with the chunk's first entity. */
      const int64_t e = first + (b < count ? b : 0);
      UNROLL for (int i = 0; i < INPUTS; i++)
        g.own[i][b] = input[s->inputs[e * INPUTS + i]];
      UNROLL for (int i = 0; i < EXTRAS; i++)
        g.own[INPUTS + i][b] = extra[s->extras[e * EXTRAS + i]];
      UNROLL for (int i = 0; i < SIZES; i++)
        g.sizes[i][b] = s->sizes[e * SIZES + i];
    }

    for (int depth = 0; depth < NESTING; depth++)
    {
      for (int base = 0; base < width; base += BATCH)
        LANES for (int b = 0; b < BATCH; b++)
        {
          double unused[TENSOR];
          tabulate(s, &g, first, base + b, 1, unused);
        }
      for (int i = 0; i < CALLS; i++)
        for (int point = 0; point < POINTS * is_made[i]; point++)
          if (s->corrections[i])
            s->correct(s->corrections[i], width, WITH_SLOPES, g.points[i][point], input,
                       IS_TANGENT ? extra : 0);
          else if (s->functions[i] && (s->unless[i] < 0 || input[s->unless[i]] != 1))
            s->evaluate(s->functions[i], width, WITH_SLOPES, g.points[i][point]);
    }

    for (int base = 0; base < count; base += BATCH)
    {
      const int live = count - base < BATCH ? count - base : BATCH;
      double results[OUTPUTS + 1][BATCH], counts[BATCH];
      for (int b = 0; b < BATCH; b++)
        counts[b] = b < live;
      LANES for (int b = 0; b < (SIZES ? BATCH : live); b++)
      {
        double tensor[TENSOR];
        tabulate(s, &g, first, base + b, 0, tensor);
        UNROLL for (int i = 0; i < SHARED_OUTPUTS; i++)
          totals[i][b] += counts[b] * tensor[i];
        UNROLL for (int i = 0; i < OUTPUTS; i++)
          results[i][b] = tensor[picks[i]];
      }
      for (int b = 0; b < live; b++)
        UNROLL for (int i = 0; i < OUTPUTS; i++)
          output[s->outputs[(first + base + b) * OUTPUTS + i]] += results[i][b];
    }
    for (int i = 0; i < CALLS * IS_ADJOINT; i++)
      for (int point = 0; is_made[i] && s->corrections[i] && point < POINTS; point++)
        s->correct_transposed(s->corrections[i], count, g.points[i][point], output);
  }
  for (int i = 0; i < SHARED_OUTPUTS; i++)
    for (int b = 0; b < BATCH; b++)
      output[s->shared[i]] += totals[i][b];
}
