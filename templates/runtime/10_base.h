/* Types, the way out of a kernel, and Python's rules for indices. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int64_t i64;
typedef unsigned char flag; /* NumPy's bool */

#ifdef __GNUC__
#define RARELY(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE __attribute__((always_inline))
#define ONCE __attribute__((noinline, unused)) /* a copy for each call would only slow the build */
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#define RARELY(condition) (condition)
#define ALWAYS_INLINE
#define ONCE
#endif

/* A kernel that gives up leaves the call to the NumPy version, which raises what NumPy raises. */
#define REQUIRE(condition)                  \
  do {                                      \
    if (RARELY(!(condition))) goto give_up; \
  } while (0)

/* glibc announces its vector functions only under -ffast-math, which would break the tests for NaN. */
#define VECTORISED __attribute__((simd("notinbranch")))
#ifdef ADGEN_LIBMVEC
VECTORISED double exp(double), log(double), pow(double, double), sin(double), cos(double);
#endif
#ifdef ADGEN_LIBMVEC_235
VECTORISED double exp2(double), expm1(double), log2(double), log10(double), log1p(double), cbrt(double);
VECTORISED double tan(double), asin(double), acos(double), atan(double), atan2(double, double);
VECTORISED double sinh(double), cosh(double), tanh(double), asinh(double), acosh(double), atanh(double);
VECTORISED double erf(double), erfc(double), hypot(double, double);
#endif

static inline i64 wrapped(i64 position, i64 size) { return position < 0 ? position + size : position; }

static inline int inside(i64 position, i64 size) { return (uint64_t)position < (uint64_t)size; }

/* The start or stop of a slice, as slice.indices gives it. */
static inline i64 clamped(i64 bound, i64 size, i64 step) {
  i64 position = wrapped(bound, size), first = step < 0 ? -1 : 0, last = first + size;
  return position < first ? first : position > last ? last : position;
}

/* len(range(start, stop, step)), at most INT64_MAX. Unsigned, because stop - start can overflow. */
static inline i64 range_length(i64 start, i64 stop, i64 step) {
  uint64_t count = 0;
  if (step > 0 && start < stop) count = ((uint64_t)stop - (uint64_t)start - 1) / (uint64_t)step + 1;
  if (step < 0 && start > stop) count = ((uint64_t)start - (uint64_t)stop - 1) / (0 - (uint64_t)step) + 1;
  return count > INT64_MAX ? INT64_MAX : (i64)count;
}
