/* The solves of coarse.py, and its test of old factors. S is this rank's share, stored by rows. */

/* A hold of the voltage leaves the current without a diagonal, and PETSc's LU does not pivot. This
   makes the held voltage a source with a tiny resistance, in the preconditioner alone. */
#define HOLD_RESISTANCE -1e-7

#define MODE(array, number) ((array) + (number) * c->on->size)

static int solve_sheets(const sheet_solver* s, int transposed, const double* right, double* solution)
{
  if (s->branch)
    return solve_branch(s->branch, transposed, right, solution);
  const ghosted* on = s->on;
  FOR(i, on->size) on->array[i] = right[s->slots[i]];
  CHECKED(sum_ghosts(on, on->vector));
  CHECKED((transposed && !s->is_symmetric ? KSPSolveTranspose : KSPSolve)(s->ksp, on->vector, s->answer_vector));
  COPY(on->array, s->answer, on->owned);
  CHECKED(copy_to_ghosts(on, on->vector));
  FOR(i, on->size) solution[s->slots[i]] = on->array[i];
  return 0;
}

/* Adds S x, times a sign. */
static void add_product(const coarse* c, int transposed, double sign, const double* x, double* sums)
{
  FOR(row, c->on->size)
  {
    double sum = 0;
    if (!transposed)
      for (int32_t e = c->starts[row]; e < c->starts[row + 1]; e++)
        sum += c->values[e] * x[c->columns[e]];
    else if (x[row])
      for (int32_t e = c->starts[row]; e < c->starts[row + 1]; e++)
        sums[c->columns[e]] += sign * c->values[e] * x[row];
    sums[row] += sign * sum;
  }
}

static double inner_product(const coarse* c, const double* a, const double* b)
{
  double sums[4] = {0};
  const int64_t size = c->on->size;
  FOR(k, size / 4) FOR(l, 4) sums[l] += a[4 * k + l] * b[4 * k + l];
  FOR(l, size % 4) sums[l] += a[size - 1 - l] * b[size - 1 - l];
  return sums[0] + sums[1] + sums[2] + sums[3];
}

/* Each solver corrects what those before it left. */
static int solve_in_turn(const coarse* c, int transposed, const double* right)
{
  double *left = c->work, *change = MODE(c->work, 1);
  CLEAR(c->solution, c->on->size);
  FOR(turn, c->solver_count)
  {
    COPY(left, right, c->on->size), CLEAR(change, c->on->size);
    if (turn)
      add_product(c, transposed, -1, c->solution, left);
    CHECKED(solve_sheets(c->solvers[transposed ? c->solver_count - 1 - turn : turn], transposed, left, change));
    FOR(i, c->on->size) c->solution[i] += change[i];
  }
  return 0;
}

int solve_coarse(const coarse* c, int transposed)
{
  if (!c->is_rough)
    return solve_sheets(c->solvers[0], transposed, c->right, c->solution);
  const int64_t count = c->mode_count;
  double left[count + 1], amounts[count + 1], *right = MODE(c->work, 2);
  if (!transposed)
    CHECKED(solve_in_turn(c, 0, c->right));
  FOR(m, count)
    left[m] = inner_product(c, MODE(c->modes, m), c->right)
              - (transposed ? 0 : inner_product(c, MODE(c->balances, m), c->solution));
  CHECKED(over_ranks(c->on, left, count, MPI_SUM));
  CLEAR(amounts, count);
  FOR(m, count) FOR(k, count) amounts[m] += c->inverse[transposed ? k * count + m : m * count + k] * left[k];
  if (transposed)
  {
    COPY(right, c->right, c->on->size);
    FOR(m, count) FOR(i, c->on->size) right[i] -= amounts[m] * MODE(c->balances, m)[i];
    CHECKED(solve_in_turn(c, 1, right));
  }
  FOR(m, count) FOR(i, c->on->size) c->solution[i] += amounts[m] * MODE(c->modes, m)[i];
  return 0;
}

/* By Gauss and Jordan. A singular matrix, which is used up, gives an inverse that is not finite. */
static void invert(int64_t n, double matrix[n][n], double inverse[n][n])
{
  FOR(i, n) FOR(j, n) inverse[i][j] = i == j;
  FOR(k, n)
  {
    int64_t best = k;
    for (int64_t i = k; i < n; i++)
      best = fabs(matrix[i][k]) > fabs(matrix[best][k]) ? i : best;
    const double pivot = matrix[best][k];
    FOR(j, n)
    {
      const double entry = matrix[best][j] / pivot, inverted = inverse[best][j] / pivot;
      matrix[best][j] = matrix[k][j], inverse[best][j] = inverse[k][j];
      matrix[k][j] = entry, inverse[k][j] = inverted;
    }
    FOR(i, n)
    {
      const double times = i == k ? 0 : matrix[i][k];
      FOR(j, n) matrix[i][j] -= times * matrix[k][j], inverse[i][j] -= times * inverse[k][j];
    }
  }
}

/* With Z the modes, finds this rank's share of Zᵀ S, and (Zᵀ S Z)⁻¹. */
static int balance(const coarse* c, int* is_finite)
{
  const int64_t count = c->mode_count;
  double among_modes[count * count + 1];
  CLEAR(c->balances, count * c->on->size);
  FOR(m, count)
  {
    add_product(c, 1, 1, MODE(c->modes, m), MODE(c->balances, m));
    FOR(k, count) among_modes[m * count + k] = inner_product(c, MODE(c->balances, m), MODE(c->modes, k));
  }
  CHECKED(over_ranks(c->on, among_modes, count * count, MPI_SUM));
  FOR(i, count * count) *is_finite &= isfinite(among_modes[i]) != 0;
  invert(count, (void*)among_modes, (void*)c->inverse);
  if (!*is_finite)
    FOR(i, count * count) c->inverse[i] = NAN;
  return 0;
}

/* Whether the solvers find the known solution. */
int try_known(const coarse* c, int* serves)
{
  double misses = 0;
  CLEAR(c->right, c->on->size);
  add_product(c, 0, 1, c->known, c->right);
  CHECKED(solve_coarse(c, 0));
  FOR(i, c->on->size) misses += !(fabs(c->solution[i] - c->known[i]) < MOST_ERROR);
  CHECKED(over_ranks(c->on, &misses, 1, MPI_SUM));
  *serves = !misses;
  return 0;
}

/* After `values` has changed. Python is asked only where there is a choice of new factors. */
int renew_coarse(coarse* c)
{
  const ghosted* on = c->on;
  FOR(i, on->size) on->array[i] = c->values[c->diagonal[i]];
  CHECKED(sum_ghosts(on, on->vector));
  FOR(i, on->owned) c->values[c->diagonal[i]] += on->array[i] == 0 ? HOLD_RESISTANCE : 0;
  const int afresh = !c->may_keep;
  int is_finite = 1, serves = 0;
  c->may_keep = c->is_large, c->is_rough = 1;
  if (c->is_split || !afresh)
    CHECKED(balance(c, &is_finite));
  /* Every solve then gives NaN, and Newton's method fails. */
  if (!is_finite)
    return c->solver_count = c->may_keep = 0;
  if (!afresh)
    CHECKED(try_known(c, &serves));
  if (serves)
    return 0;
  if (c->is_split || !c->solver_count || !c->solvers[0]->matrix)
    return call_python(c->factor, afresh, &(long){0});
  c->is_rough = 0, c->factorisations++;
  return MatSetValuesCOO(c->solvers[0]->matrix, c->values, INSERT_VALUES);
}
