/* What follows the functions of linkage.py. An owner is a structure with `is_parallel` and `comm`. */

#define CHECKED(call) do { int code = call; if (code) return code; } while (0)
#define COPY(to, from, count) memcpy(to, from, (count) * sizeof(double))
#define CLEAR(array, count) memset(array, 0, (count) * sizeof(double))
#define FOR(i, count) for (int64_t i = 0, end_ = (count); i < end_; i++)

static int exchange(void* vector, int mode, int direction)
{
  CHECKED(VecGhostUpdateBegin(vector, mode, direction));
  return VecGhostUpdateEnd(vector, mode, direction);
}
#define copy_to_ghosts(owner, vector) ((owner)->is_parallel ? exchange(vector, INSERT_VALUES, SCATTER_FORWARD) : 0)
#define sum_ghosts(owner, vector) ((owner)->is_parallel ? exchange(vector, ADD_VALUES, SCATTER_REVERSE) : 0)

static int reduce(handle comm, double* values, int count, handle operation)
{
  double own[count + 1];
  COPY(own, values, count);
  return MPI_Allreduce(own, values, count, MPI_DOUBLE, operation, comm);
}
#define over_ranks(owner, ...) ((owner)->is_parallel ? reduce((owner)->comm, __VA_ARGS__) : 0)

/* The function takes and gives a whole number. If it raises, this gives the code by which petsc4py
   knows that, and the exception is raised once C returns. */
static int call_python(python function, long argument, long* number)
{
  const int lock = PyGILState_Ensure();
  void* answer = PyObject_CallFunction(function, "l", argument);
  if (answer)
    *number = PyLong_AsLong(answer), Py_DecRef(answer);
  PyGILState_Release(lock);
  return answer ? 0 : -1;
}
