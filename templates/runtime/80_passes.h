/* Passes over the data. Rows are cut into chunks by their number alone, and the chunks' sums are added in order, so
   the number of threads does not change a result. Threads last for one pass: none spins, and none is lost in a fork. */

#ifndef _WIN32
#include <pthread.h>
#endif

enum { MOST_CHUNKS = 64, CHUNK_WORK = 200000, THREAD_WORK = 1000000 }; /* work is counted in multiplications */
enum { SUM_LANES = 8 }; /* a sum over thin rows is kept in this many parts until its chunk ends */

EXPORTED i64 thread_limit = 1;

typedef struct Job {
  int (*work)(struct Job *);
  const Word *in;
  void *const *special;
  i64 rows, block, cost, width; /* rows in all and in a block; the work for a row; the number of sums */
  i64 chunk_rows, chunks, next, is_backwards;
  double *sums;
} Job;

/* The rows and the sums of a chunk that no thread has yet taken, if there is one. */
static inline int take_chunk(Job *job, i64 *first, i64 *stop, double **sums) {
  i64 chunk = __atomic_fetch_add(&job->next, 1, __ATOMIC_RELAXED);
  if (chunk >= job->chunks) return 0;
  if (job->is_backwards) chunk = job->chunks - 1 - chunk;
  *first = chunk * job->chunk_rows;
  *stop = *first + job->chunk_rows < job->rows ? *first + job->chunk_rows : job->rows;
  *sums = job->sums + chunk * (job->width + 8); /* apart by a cache line */
  return 1;
}

static inline void *work_in_thread(void *job) { return ((Job *)job)->work(job) ? job : NULL; }

/* Leaves the totals at the start of job->sums. */
static ONCE int run_pass(Job *job, Buffer *buffer) {
  i64 blocks = (job->rows + job->block - 1) / job->block, stride = job->width + 8;
  i64 fewest = CHUNK_WORK / (job->block * job->cost) + 1, even = (blocks + MOST_CHUNKS - 1) / MOST_CHUNKS;
  job->chunk_rows = (even > fewest ? even : fewest) * job->block;
  job->chunks = (job->rows + job->chunk_rows - 1) / job->chunk_rows;
  if (!(job->sums = reserve(buffer, 8.0 * (job->chunks + 1) * stride))) return 0;
  memset(job->sums, 0, (size_t)(8 * (job->chunks + 1) * stride));
  /* Every second pass starts where the last one ended, on rows that are still in the cache. */
  static i64 passes;
  job->is_backwards = __atomic_fetch_add(&passes, 1, __ATOMIC_RELAXED) % 2;
  int done = 1;
#ifndef _WIN32
  pthread_t threads[MOST_CHUNKS];
  i64 started = 0;
  double wanted = (double)job->rows * job->cost / THREAD_WORK;
  while (started + 2 <= wanted && started + 1 < thread_limit && started + 1 < job->chunks) {
    if (pthread_create(&threads[started], NULL, work_in_thread, job)) break;
    started++;
  }
  done = job->work(job);
  for (void *result; started--; done &= result != NULL) pthread_join(threads[started], &result);
#else
  done = job->work(job);
#endif
  for (i64 chunk = 1; chunk < job->chunks; chunk++)
    for (i64 k = 0; k < job->width; k++) job->sums[k] += job->sums[chunk * stride + k];
  return done;
}

static inline void *reserve_aligned(Buffer *buffer, double bytes) {
  char *data = reserve(buffer, bytes + 64);
  return data ? data + (-(uintptr_t)data & 63) : NULL;
}

/* A column of a block from and to memory. The last block repeats its last row, so that every loop has one length. */
#define MOVES(name, Own, Outside)                                                                               \
  static ONCE void load_##name(Own *restrict own, const Outside *outside, i64 step, i64 count, i64 rows) { \
    if (step == 1 && sizeof *own == sizeof *outside)                                                            \
      memcpy(own, outside, (size_t)count * sizeof *own);                                                        \
    else                                                                                                        \
      for (i64 row = 0; row < count; row++) own[row] = outside[row * step];                                     \
    for (i64 row = count; row < rows; row++) own[row] = own[count - 1];                                         \
  }                                                                                                             \
  static ONCE void store_##name(const Own *own, Outside *restrict outside, i64 step, i64 count) {        \
    if (step == 1 && sizeof *own == sizeof *outside)                                                            \
      memcpy(outside, own, (size_t)count * sizeof *own);                                                        \
    else                                                                                                        \
      for (i64 row = 0; row < count; row++) outside[row * step] = (Outside)own[row];                            \
  }
MOVES(floats, double, double)
MOVES(ints, i64, i64)
MOVES(bools, i64, flag)

static ONCE void add_lanes(double *totals, const double *sums, i64 count) {
  for (i64 k = 0; k < count; k++)
    for (int lane = 0; lane < SUM_LANES; lane++) totals[k] += sums[k * SUM_LANES + lane];
}
