/* Preloaded into each rank, it counts what MPI is asked to send, and the CPU time spent inside MPI,
   where a waiting rank spins. It needs no header: MPI takes only integers and pointers. ranks.py
   defines REQUEST, an integer as wide as a request, and LIBRARY, which is linked to MPI. */

#include <dlfcn.h>
#include <stdint.h>
#include <time.h>

enum { SECONDS, MESSAGES, BYTES, COLLECTIVES };
double meter[4];

#define ARGUMENTS long a, long b, long c, long d, long e, long f, long g, long h, long i, long j, long k, long l
#define REAL(name) ({ static int (*real)(); real ? real : (real = dlsym(dlopen(LIBRARY, RTLD_LAZY), "PMPI_" #name)); })

static double now(void)
{
  struct timespec t;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &t);
  return t.tv_sec + 1e-9 * t.tv_nsec;
}

double work(void)
{
  return now() - meter[SECONDS];
}

static double bytes(int count, long type)
{
  int size;
  REAL(Type_size)(type, &size);
  return (double)count * size;
}

static int is_shared(long comm)
{
  int size;
  REAL(Comm_size)(comm, &size);
  return size > 1;
}

/* What a persistent request sends: 0 if it receives. */
static double* load_of(REQUEST request)
{
  static struct { REQUEST request; double load; } table[1 << 16];
  uint16_t at = (uint64_t)request * 0x9E3779B97F4A7C15 >> 48;
  while (table[at].request && table[at].request != request)
    at++;
  table[at].request = request;
  return &table[at].load;
}

static void sent(double load)
{
  meter[MESSAGES] += load > 0, meter[BYTES] += load;
}

#define METERED(name, count) \
  int MPI_##name(ARGUMENTS) \
  { \
    const double began = now(); \
    const int code = REAL(name)(a, b, c, d, e, f, g, h, i, j, k, l); \
    count; \
    meter[SECONDS] += now() - began; \
    return code; \
  }
/* MPI 4 has a twin of each for large counts, which mpi4py prefers. */
#define TWINS(name, count) METERED(name, count) METERED(name##_c, count)
#define SEND(name) TWINS(name, sent(bytes(b, c)))
#define COLLECTIVE(name) TWINS(name, meter[COLLECTIVES]++)

SEND(Send) SEND(Isend) SEND(Issend) SEND(Sendrecv)
TWINS(Send_init, *load_of(*(REQUEST*)g) = bytes(b, c))
TWINS(Recv_init, *load_of(*(REQUEST*)g) = 0)
METERED(Start, sent(*load_of(*(REQUEST*)a)))
METERED(Startall, for (int n = 0; n < (int)a; n++) sent(*load_of(((REQUEST*)b)[n])))

TWINS(Allreduce, meter[COLLECTIVES] += is_shared(f))
COLLECTIVE(Iallreduce) COLLECTIVE(Reduce) COLLECTIVE(Bcast) COLLECTIVE(Scan)
COLLECTIVE(Exscan) COLLECTIVE(Allgather) COLLECTIVE(Allgatherv) COLLECTIVE(Gather) COLLECTIVE(Gatherv)
COLLECTIVE(Scatter) COLLECTIVE(Scatterv) COLLECTIVE(Alltoall) COLLECTIVE(Alltoallv)
COLLECTIVE(Reduce_scatter) COLLECTIVE(Reduce_scatter_block) COLLECTIVE(Neighbor_alltoall)
COLLECTIVE(Neighbor_alltoallv)
METERED(Barrier, meter[COLLECTIVES]++) METERED(Ibarrier, meter[COLLECTIVES]++)
METERED(Comm_dup, meter[COLLECTIVES]++) METERED(Comm_split, meter[COLLECTIVES]++)
METERED(Dist_graph_create_adjacent, meter[COLLECTIVES]++)

TWINS(Recv, ) TWINS(Irecv, ) TWINS(Mrecv, )
METERED(Wait, ) METERED(Waitall, ) METERED(Waitany, ) METERED(Waitsome, ) METERED(Probe, ) METERED(Mprobe, )
METERED(Test, ) METERED(Testall, ) METERED(Testany, ) METERED(Testsome, ) METERED(Iprobe, )
