/* Special functions without branches, for vector lanes. Each holds on part of the line: see ops/special.py. */

/* Stirling's series at x + 8. Its error is a few roundings of that value, so near 1 and 2 it is absolute. */
static inline ALWAYS_INLINE double usual_gammaln(double x) {
  double y = x + 8, inverse = 1 / y, product = 1, series = 0, factorial = 87178291200.0;
  UNROLLED for (int k = 0; k < 8; k++) product *= x + k;
  UNROLLED for (int k = 7; k >= 0; k--) {
    series = series * (inverse * inverse) + BERNOULLI[k] * factorial;
    factorial /= k ? 2 * k * (2 * k - 1) : 1;
  }
  return (y - 0.5) * log(y) - y + 0.91893853320467274178 + series * inverse - log(product);
}

static inline ALWAYS_INLINE double usual_psi(double x) {
  double sum = 0, y = x + 9;
  UNROLLED for (int k = 8; k >= 0; k--) sum += 1 / (x + k);
  return log(y) - euler_maclaurin(1, y) / y - sum;
}

static inline ALWAYS_INLINE double usual_polygamma(double x) { /* the first */
  double y = x + 10, sum = (1 + euler_maclaurin(2, y) / y) / y;
  UNROLLED for (int k = 9; k >= 0; k--) sum += 1 / ((x + k) * (x + k));
  return sum;
}

static inline ALWAYS_INLINE double usual_log_ndtr(double x) {
  double tail = 0.5 * erfc(0.70710678118654752440 * fabs(x)), right = log1p(-tail), left = log(tail);
  return x > 0 ? right : left;
}

static inline ALWAYS_INLINE double usual_mills(double x) { return mills_body(x); }

static inline ALWAYS_INLINE double usual_mills_excess(double x) { return mills_body(x) + x; }
