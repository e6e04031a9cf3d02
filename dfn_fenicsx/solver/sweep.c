/* Runs FFCx kernels over lists of entities: gather, tabulate, scatter. See sweep.py. */
#include <stdint.h>
#include <string.h>

typedef void (*kernel)(double* tensor, const double* coefficients, const double* constants,
                       const double* corners, const int* facet, const uint8_t* permutation,
                       void* custom);

typedef struct
{
  kernel tabulate;
  int64_t entities, corners, inputs, extras, tensor_size, outputs;
  const double* points;
  const int32_t *nodes, *facets, *input_slots, *extra_slots, *picks, *output_slots;
} sweep;

void run_sweeps(const sweep* sweeps, int64_t count, const double* input, const double* extra,
                double* output, int64_t output_size)
{
  memset(output, 0, output_size * sizeof(double));
  for (const sweep* s = sweeps; s < sweeps + count; s++)
  {
    double coefficients[s->inputs + s->extras + 1], corners[3 * s->corners];
    double tensor[s->tensor_size];
    for (int64_t e = 0; e < s->entities; e++)
    {
      for (int64_t i = 0; i < s->corners; i++)
        memcpy(corners + 3 * i, s->points + 3 * (int64_t)s->nodes[e * s->corners + i],
               3 * sizeof(double));
      for (int64_t i = 0; i < s->inputs; i++)
        coefficients[i] = input[s->input_slots[e * s->inputs + i]];
      for (int64_t i = 0; i < s->extras; i++)
        coefficients[s->inputs + i] = extra[s->extra_slots[e * s->extras + i]];
      memset(tensor, 0, sizeof tensor);
      s->tabulate(tensor, coefficients, 0, corners, s->facets + e, 0, 0);
      for (int64_t i = 0; i < s->outputs; i++)
        output[s->output_slots[e * s->outputs + i]] += tensor[s->picks[i]];
    }
  }
}
