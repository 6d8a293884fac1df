/* Elementwise functions, with NumPy's results at NaN, infinities, zero divisors and negative operands.
   Under -fno-trapping-math, which changes no value, gcc turns their choices into vector selects. */

/* adjoint * slope, but 0 where the adjoint is 0 even if the slope is not finite: that entry was discarded. */
static inline double times(double adjoint, double slope) { return adjoint == 0 ? 0.0 : adjoint * slope; }

/* Unlike fmax and fmin, these pass a NaN on. */
static inline double maximum(double a, double b) {
  double larger = a > b ? a : b;
  return a != a ? a : larger;
}

static inline double minimum(double a, double b) {
  double smaller = a < b ? a : b;
  return a != a ? a : smaller;
}

static inline double float_sign(double x) { return x == 0 ? 0.0 : x != x ? x : copysign(1.0, x); }

static inline i64 integer_sign(i64 x) { return (x > 0) - (x < 0); }

#define sign(x) _Generic((x), double: float_sign, default: integer_sign)(x)

static inline double logaddexp(double a, double b) {
  double gap = a == b ? 0.0 : a - b; /* equal infinities have no difference */
  return maximum(a, b) + log1p(exp(-fabs(gap)));
}

static inline double xlogy(double x, double y) {
  double product = x * log(y);
  return (x == 0) & (y == y) ? 0.0 : product;
}

static inline double xlog1py(double x, double y) {
  double product = x * log1p(y);
  return (x == 0) & (y == y) ? 0.0 : product;
}

/* Unsigned, so that it wraps around as NumPy's does. Callers refuse a negative exponent. */
static inline i64 integer_power(i64 base, i64 exponent) {
  uint64_t result = 1;
  for (uint64_t square = (uint64_t)base; exponent > 0; exponent >>= 1, square *= square)
    if (exponent & 1) result *= square;
  return (i64)result;
}

/* a // b and a % b. The processor traps at a zero divisor and at INT64_MIN / -1. */
static inline i64 quotient(i64 a, i64 b) {
  if (b == 0 || b == -1) return (i64)((uint64_t)a * (uint64_t)b);
  return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

static inline i64 modulo(i64 a, i64 b) {
  i64 rest = b == 0 || b == -1 ? 0 : a % b;
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

static inline double float_modulo(double a, double b) {
  double rest = fmod(a, b);
  return rest == 0 ? copysign(0.0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

/* From the exact remainder, since floor(a / b) can be one too high: 1 // 0.1 is 9. */
static inline double float_quotient(double a, double b) {
  if (b == 0) return a / b;
  double rest = fmod(a, b), ratio = (a - rest) / b - (rest != 0 && (rest < 0) != (b < 0));
  double whole = floor(ratio);
  return ratio == 0 ? copysign(0.0, a / b) : whole + (ratio - whole > 0.5);
}
