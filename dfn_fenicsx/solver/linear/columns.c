/* The preconditioner of columns.py, as PETSc's shell. */

/* A benchmark may set a clock, to tell the coarse solve's time from the rest. */
#define TIMED(c, call) \
  do { \
    const double began = (c)->clock ? (c)->clock() : 0; \
    CHECKED(call); \
    (c)->seconds += (c)->clock ? (c)->clock() - began : 0; \
  } while (0)

static int factor_columns(columns* p)
{
  coarse* c = p->coarse;
  const ghosted *delivery = p->delivery, *on = c->on;
  CLEAR(delivery->array, delivery->owned);
  FOR(i, delivery->size - delivery->owned) delivery->array[delivery->owned + i] = p->values[p->sent[i]];
  CHECKED(sum_ghosts(delivery, delivery->vector));
  factor_blocks(p->families, p->family_count, p->values, delivery->array + delivery->owned);

  CLEAR(on->array, on->size);
  FOR(e, p->diagonal_count) on->array[p->diagonal_sheet[e]] += p->values[p->diagonal[e]];
  CHECKED(sum_ghosts(on, on->vector));
  FOR(i, p->thin_count) p->across[i] = 2 * on->array[p->thin[i]];

  CLEAR(c->values, c->starts[on->size]);
  FOR(e, p->d_count) c->values[p->places[e]] += p->values[p->in_d[e]];
  FOR(e, p->complement_count) c->values[p->places[p->d_count + e]] += p->complements[e];
  c->may_keep &= p->restarted == *p->restarts;
  TIMED(c, renew_coarse(c));
  p->factored = *p->version, p->restarted = *p->restarts;
  return 0;
}

static int solve_columns(columns* p, int transposed, const double* right, double* solution)
{
  coarse* c = p->coarse;
  if (p->factored != *p->version)
    CHECKED(factor_columns(p));
  CLEAR(c->right, c->on->size);
  FOR(i, p->outer_count) c->right[p->sheet[i]] += right[p->outer[i]];
  eliminate(p->families, p->family_count, transposed, right, c->right);
  TIMED(c, solve_coarse(c, transposed));
  substitute(p->families, p->family_count, transposed, c->solution, solution);
  FOR(i, p->outer_count) solution[p->outer[i]] = c->solution[p->sheet[i]];
  FOR(i, p->thin_count)
  {
    const double part = (right[p->upper[i]] - right[p->lower[i]]) / p->across[i];
    solution[p->upper[i]] += part, solution[p->lower[i]] -= part;
  }
  return 0;
}

static int apply(void* pc, int transposed, void* right_vector, void* solution_vector)
{
  columns* p;
  const double* right;
  double* solution;
  CHECKED(PCShellGetContext(pc, &p));
  CHECKED(VecGetArrayRead(right_vector, &right));
  CHECKED(VecGetArrayWrite(solution_vector, &solution));
  const int error = solve_columns(p, transposed, right, solution);
  CHECKED(VecRestoreArrayWrite(solution_vector, &solution));
  CHECKED(VecRestoreArrayRead(right_vector, &right));
  return error;
}

int apply_columns(void* pc, void* right, void* solution)
{
  return apply(pc, 0, right, solution);
}

int apply_columns_transposed(void* pc, void* right, void* solution)
{
  return apply(pc, 1, right, solution);
}
