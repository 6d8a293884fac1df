/* Special functions that SciPy does not offer by address. */

/* B(2k) / (2k)! for k = 1, 2, ...: the coefficients of the Euler-Maclaurin formula. */
enum { BERNOULLI_TERMS = 10 };
static const double BERNOULLI[BERNOULLI_TERMS] = {
    1.0 / 6 / 2,
    -1.0 / 30 / 24,
    1.0 / 42 / 720,
    -1.0 / 30 / 40320,
    5.0 / 66 / 3628800,
    -691.0 / 2730 / 479001600,
    7.0 / 6 / 87178291200.0,
    -3617.0 / 510 / 20922789888000.0,
    43867.0 / 798 / 6402373705728000.0,
    -174611.0 / 330 / 2432902008176640000.0,
};

static inline double natural_power(double base, int exponent) {
  double result = 1;
  for (; exponent > 0; exponent >>= 1, base *= base)
    if (exponent & 1) result *= base;
  return result;
}

/* The sum of (x + k)^-s over k >= 0, less its integral, in units of x^-s. Exact to rounding for x >= s + 8. */
static inline ALWAYS_INLINE double euler_maclaurin(int s, double x) {
  double sum = 0, inverse = 1 / x, term = s * inverse;
  UNROLLED for (int k = 0; k < BERNOULLI_TERMS; k++) {
    sum += BERNOULLI[k] * term;
    term *= (s + 2 * k + 1) * (s + 2 * k + 2) * (inverse * inverse);
  }
  return 0.5 + sum;
}

/* The sum of (x + k)^-s over k >= 0, for s >= 2 and x > 0. */
static inline double hurwitz_zeta(int s, double x) {
  double sum = 0;
  for (; x < s + 8; x++) sum += natural_power(1 / x, s);
  return sum + natural_power(1 / x, s - 1) * (1.0 / (s - 1) + euler_maclaurin(s, x) / x);
}

static inline double digamma(double x) {
  const double pi = 3.14159265358979323846;
  double sum = 0;
  if (x == 0) return -1 / x;
  if (x < 0) {
    if (x == floor(x)) return NAN;
    sum = -pi / tan(pi * (x - rint(x)));
    x = 1 - x;
  }
  for (; x < 9; x++) sum -= 1 / x;
  return sum + (log(x) - euler_maclaurin(1, x) / x);
}

static inline double polygamma(double n, double x) {
  if (n == 0) return digamma(x);
  if (!(n > 0 && n == floor(n))) return NAN;
  if (n > 170) return pow(-1, n + 1) * INFINITY * pow(x, -n - 1); /* n! overflows */
  int s = (int)n + 1;
  double parity = s % 2 ? -1 : 1, scale = parity;
  for (int k = 2; k < s; k++) scale *= k;
  if (!(x <= 0)) return scale * hurwitz_zeta(s, x);
  if (x == floor(x)) return scale * INFINITY;
  /* The terms left of zero are the difference of two sums on the right, however many they are. */
  double nearest = hurwitz_zeta(s, x - floor(x)) + parity * hurwitz_zeta(s, ceil(x) - x);
  return scale * (nearest - parity * hurwitz_zeta(s, 1 - x));
}

/* For x > 2: the first derivative of erfcx over erfcx, and in `product` the n-th over erfcx.
   The recurrence of the derivatives cancels there when run forwards; backwards it is a continued fraction. */
static inline double erfcx_ratios(int n, double x, double *product) {
  double ratio = 0, root = sqrt(n) + 13 / x;
  *product = 1;
  for (int k = (int)(root * root) + 10; k > 0; k--) {
    ratio = k / (0.5 * ratio - x);
    if (k <= n) *product *= ratio;
  }
  return ratio;
}

static inline double erfcx_derivative(int n, double x) {
  const double two_over_root_pi = 1.12837916709551257390;
  if (x > 2) {
    double product, ratio = erfcx_ratios(n, x, &product);
    return 0.5 * two_over_root_pi / (x - 0.5 * ratio) * product;
  }
  double term = -two_over_root_pi, y = exp(x * x) * erfc(x);
  for (int k = 1; k <= n; k++) {
    double next = 2 * x * y + term;
    term = 2 * k * y;
    y = next;
  }
  return y;
}

/* mills(x) + x for x < -4. */
static inline double mills_tail(double x) {
  const double root_half = 0.70710678118654752440;
  double product;
  return -root_half * erfcx_ratios(1, -root_half * x, &product);
}

static inline ALWAYS_INLINE double mills_body(double x) {
  const double root_half = 0.70710678118654752440, root_two_over_pi = 0.79788456080286535588;
  double z = -root_half * x;
  return root_two_over_pi * exp(-z * z) / erfc(z);
}

/* The normal density over the distribution function: the derivative of log_ndtr. */
static inline double mills(double x) { return x < -4 ? mills_tail(x) - x : mills_body(x); }

static inline double mills_excess(double x) { return x < -4 ? mills_tail(x) : mills(x) + x; }
