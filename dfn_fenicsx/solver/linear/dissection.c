/* The solves of dissection.py, which works out every index. After an error of PETSc's a rank goes on,
   so that none waits for it. */

/* What the border's rows, or its columns, hold of the inner unknowns. */
typedef struct
{
  int64_t count;
  const int64_t *border, *inner;
  const double* values;
} side;

typedef struct
{
  int64_t partner, cut, size, our_count, their_count;
  const int64_t *ours, *theirs;
  /* By columns, with A the cut's own block: [A⁻¹, -A⁻¹ B; -C A⁻¹, unused]. */
  const double* factors;
  double *front, *message;
} join;

typedef struct branch
{
  int64_t comm, parent, inner_count, border_count, join_count;
  void *pc, *load_vector, *answer_vector;
  const int64_t *inner_slots, *border_slots;
  double *load, *answer, *border;
  const side* sides;
  const join* joins;
} branch;

#define SEND(values, count, rank) MPI_Send(values, count, MPI_DOUBLE, rank, 0, b->comm)
#define RECEIVE(values, count, rank) MPI_Recv(values, count, MPI_DOUBLE, rank, 0, b->comm, (int64_t[16]){0})

/* The inner unknowns, given a right side, the border's values or both. */
static int solve_inner(const branch* b, int transposed, const double* right, const double* border)
{
  const side* s = b->sides + !transposed;
  FOR(i, b->inner_count) b->load[i] = right ? right[b->inner_slots[i]] : 0;
  FOR(e, border ? s->count : 0) b->load[s->inner[e]] -= s->values[e] * border[s->border[e]];
  return (transposed ? PCApplyTranspose : PCApply)(b->pc, b->load_vector, b->answer_vector);
}

static void pass_to_border(const branch* b, int transposed, double* border)
{
  const side* s = b->sides + transposed;
  FOR(e, s->count) border[s->border[e]] -= s->values[e] * b->answer[s->inner[e]];
}

/* Adds what the inner unknowns give to the border's matrix, which is stored by columns. */
int add_complement(const branch* b, double* matrix)
{
  int error = 0;
  FOR(column, b->border_count)
  {
    FOR(i, b->border_count) b->border[i] = i == column ? -1 : 0;
    error |= solve_inner(b, 0, 0, b->border);
    pass_to_border(b, 0, matrix + column * b->border_count);
  }
  return error;
}

/* Adds the factors' `count` rows from `first`, times the first `width` values of the front. */
static void multiply(const join* j, int transposed, int64_t first, int64_t count, int64_t width,
                     double* restrict sums)
{
  if (!transposed)
    FOR(k, width) FOR(i, count) sums[i] += j->factors[k * j->size + first + i] * j->front[k];
  else
    FOR(i, count)
    {
      /* Several sums at once, since the compiler may not reorder one. */
      const double* row = j->factors + (first + i) * j->size;
      double lanes[8] = {0};
      FOR(k, width / 8) FOR(l, 8) lanes[l] += row[8 * k + l] * j->front[8 * k + l];
      FOR(l, width % 8) lanes[l] += row[width - 1 - l] * j->front[width - 1 - l];
      FOR(l, 8) sums[i] += lanes[l];
    }
}

int solve_branch(const branch* b, int transposed, const double* right, double* solution)
{
  int error = solve_inner(b, transposed, right, 0);
  double* left = b->border;
  int64_t count = b->border_count;
  FOR(i, count) left[i] = right[b->border_slots[i]];
  pass_to_border(b, transposed, left);
  for (const join* j = b->joins; j < b->joins + b->join_count; j++)
  {
    RECEIVE(j->message, j->their_count, j->partner);
    memset(j->front, 0, j->size * sizeof(double));
    FOR(i, count) j->front[j->ours[i]] = left[i];
    FOR(i, j->their_count) j->front[j->theirs[i]] += j->message[i];
    left = j->front + j->cut, count = j->size - j->cut;
    multiply(j, transposed, j->cut, count, j->cut, left);
  }
  if (b->parent >= 0)
  {
    SEND(left, count, b->parent);
    RECEIVE(left, count, b->parent);
  }
  for (int64_t level = b->join_count - 1; level >= 0; level--)
  {
    const join* j = b->joins + level;
    memset(j->message, 0, j->cut * sizeof(double));
    multiply(j, transposed, 0, j->cut, j->size, j->message);
    memcpy(j->front, j->message, j->cut * sizeof(double));
    FOR(i, j->their_count) j->message[i] = j->front[j->theirs[i]];
    SEND(j->message, j->their_count, j->partner);
    left = level ? j[-1].front + j[-1].cut : b->border;
    FOR(i, j->our_count) left[i] = j->front[j->ours[i]];
  }
  error |= solve_inner(b, transposed, right, b->border);
  FOR(i, b->inner_count) solution[b->inner_slots[i]] = error ? NAN : b->answer[i];
  FOR(i, b->border_count) solution[b->border_slots[i]] = error ? NAN : b->border[i];
  return 0;
}
