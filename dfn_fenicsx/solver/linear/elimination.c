/* L D U of many small blocks with one pattern, a batch of them in the vector lanes. Only a block's
   interior is eliminated. elimination.py works out every index. */

typedef double lanes __attribute__((vector_size(8 * BATCH)));
/* A running sum that is wider than the machine's vectors would be copied through the stack. */
typedef double half __attribute__((vector_size(4 * BATCH), may_alias));

typedef struct family
{
  int64_t blocks, interior, size, pairs;
  /* Pivot k is paired with later[starts[k]] up to later[starts[k + 1]]. */
  const int32_t *starts, *later, *targets, *corner;
  /* By batch: the slots of its unknowns, and where its entries come from and go. */
  const int32_t *slots, *sources, *places;
  const int64_t* first_entries;
  /* By batch: [1 / D | U | L], and the unknowns between the two halves of a solve. */
  lanes *factors, *halfway;
  double* complements;
} family;

#define FOR_EACH_BATCH(f) \
  for (const family* f = families; f < families + count; f++) \
    for (int64_t batch = 0; batch * BATCH < f->blocks; batch++)

/* The lanes after these repeat a block's slots, and their results are dropped. */
static inline int live_lanes(const family* f, int64_t batch)
{
  return f->blocks - batch * BATCH < BATCH ? f->blocks - batch * BATCH : BATCH;
}

/* Sources below zero count back from the end of `received`. */
void factor_blocks(const family* families, int64_t count, const double* own, const double* received_end)
{
  FOR_EACH_BATCH(f)
  {
    const int64_t length = f->size + 2 * f->pairs, border = f->size - f->interior;
    lanes *all = f->factors + batch * length, *upper = all + f->size, *lower = upper + f->pairs;
    double* flat = (double*)all;
    memset(all, 0, length * sizeof(lanes));
    for (int64_t e = f->first_entries[batch]; e < f->first_entries[batch + 1]; e++)
      flat[f->places[e]] += (f->sources[e] < 0 ? received_end : own)[f->sources[e]];

    const int32_t* target = f->targets;
    for (int k = 0; k < f->interior; k++)
    {
      const int first = f->starts[k], end = f->starts[k + 1];
      const lanes inverse = all[k] = 1 / all[k];
      for (int p = first; p < end; p++)
      {
        const lanes multiplier = lower[p] *= inverse;
        for (int q = first; q < end; q++)
          all[*target++] -= multiplier * upper[q];
      }
      for (int q = first; q < end; q++)
        upper[q] *= inverse;
    }

    for (int b = 0; b < live_lanes(f, batch); b++)
      for (int i = 0; i < border * border; i++)
        f->complements[(batch * BATCH + b) * border * border + i] = all[f->corner[i]][b];
  }
}

void eliminate(const family* families, int64_t count, int transposed, const double* right,
               double* border_right)
{
  FOR_EACH_BATCH(f)
  {
    const lanes* all = f->factors + batch * (f->size + 2 * f->pairs);
    const lanes* lower = all + f->size + (transposed ? 0 : f->pairs);
    const int32_t* slots = f->slots + batch * f->size * BATCH;
    lanes* x = f->halfway + batch * f->size;
    for (int64_t i = 0; i < f->interior * BATCH; i++)
      ((double*)x)[i] = right[slots[i]];
    memset(x + f->interior, 0, (f->size - f->interior) * sizeof(lanes));
    for (int k = 0; k < f->interior; k++)
    {
      const lanes known = x[k];
      for (int p = f->starts[k]; p < f->starts[k + 1]; p++)
        x[f->later[p]] -= lower[p] * known;
      x[k] = known * all[k];
    }
    for (int k = f->interior; k < f->size; k++)
      for (int b = 0; b < live_lanes(f, batch); b++)
        border_right[slots[k * BATCH + b]] += x[k][b];
  }
}

void substitute(const family* families, int64_t count, int transposed,
                const double* border_solution, double* solution)
{
  FOR_EACH_BATCH(f)
  {
    const lanes* all = f->factors + batch * (f->size + 2 * f->pairs);
    const lanes* upper = all + f->size + (transposed ? f->pairs : 0);
    const int32_t* slots = f->slots + batch * f->size * BATCH;
    lanes* x = f->halfway + batch * f->size;
    for (int64_t i = f->interior * BATCH; i < f->size * BATCH; i++)
      ((double*)x)[i] = border_solution[slots[i]];
    for (int k = f->interior - 1; k >= 0; k--)
    {
      half *row = (half*)(x + k), low = row[0], high = row[1];
      for (int p = f->starts[k + 1] - 1; p >= f->starts[k]; p--)
      {
        const half *weight = (const half*)(upper + p), *known = (const half*)(x + f->later[p]);
        low -= weight[0] * known[0];
        high -= weight[1] * known[1];
      }
      row[0] = low;
      row[1] = high;
    }
    for (int b = 0; b < live_lanes(f, batch); b++)
      for (int k = 0; k < f->interior; k++)
        solution[slots[k * BATCH + b]] = x[k][b];
  }
}
