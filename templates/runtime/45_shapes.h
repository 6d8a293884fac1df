/* Derivatives of special functions in their shape parameters, which SciPy does not offer. */

/* A power series in the changes of two parameters, cut off after given orders, which add up to at most 4. */
typedef struct {
  int rows, columns;
  double at[9];
} Taylor;

#define TAYLOR static inline __attribute__((always_inline)) Taylor
#define EACH_TERM(f, i, j) for (int i = 0; i < f.rows; i++) for (int j = 0; j < f.columns; j++)
#define TERM(f, i, j) f.at[(i) * f.columns + (j)]
enum { MOST_TERMS = 200000 };
static const double FACTORIAL[] = {1, 1, 2, 6, 24};

TAYLOR taylor_line(Taylor like, double value, double by_first, double by_second) {
  Taylor f = {like.rows, like.columns, {value}};
  if (f.rows > 1) TERM(f, 1, 0) = by_first;
  if (f.columns > 1) TERM(f, 0, 1) = by_second;
  return f;
}

/* f + scale * g */
TAYLOR taylor_add(Taylor f, double scale, Taylor g) {
  EACH_TERM(f, i, j) TERM(f, i, j) += scale * TERM(g, i, j);
  return f;
}

TAYLOR taylor_times(Taylor f, Taylor g) {
  Taylor h = {f.rows, f.columns, {0}};
  EACH_TERM(f, i, j)
    for (int k = 0; k <= i; k++)
      for (int l = 0; l <= j; l++) TERM(h, i, j) += TERM(f, k, l) * TERM(g, i - k, j - l);
  return h;
}

/* scale * f / g */
TAYLOR taylor_over(double scale, Taylor f, Taylor g) {
  double inverse = 1 / g.at[0];
  EACH_TERM(f, i, j) {
    double rest = scale * TERM(f, i, j);
    for (int k = 0; k <= i; k++)
      for (int l = !k; l <= j; l++) rest -= TERM(g, k, l) * TERM(f, i - k, j - l);
    TERM(f, i, j) = rest * inverse;
  }
  return f;
}

TAYLOR taylor_exp(Taylor f) {
  Taylor h = taylor_line(f, exp(f.at[0]), 0, 0), power = h;
  f.at[0] = 0;
  for (int k = 1; k < f.rows + f.columns - 1; k++) {
    power = taylor_times(power, f);
    h = taylor_add(h, 1 / FACTORIAL[k], power);
  }
  return h;
}

/* Of a linear function, whose slopes are 0 or 1. */
TAYLOR taylor_gammaln(Taylor like, double value, int by_first, int by_second) {
  Taylor f = taylor_line(like, lgamma(value), 0, 0);
  EACH_TERM(f, i, j)
    if (i + j && (by_first || !i) && (by_second || !j))
      TERM(f, i, j) = polygamma(i + j - 1, value) / (FACTORIAL[i] * FACTORIAL[j]);
  return f;
}

/* In every derivative: at an integer shape a continued fraction ends, but its derivatives go on. */
static inline int is_negligible(Taylor term, Taylor total) {
  EACH_TERM(term, i, j) if (fabs(TERM(term, i, j)) > 1e-17 * fabs(TERM(total, i, j))) return 0;
  return 1;
}

static inline double taylor_derivative(Taylor f) {
  return f.at[f.rows * f.columns - 1] * FACTORIAL[f.rows - 1] * FACTORIAL[f.columns - 1];
}

/* 1 / (1 + d1 / (1 + d2 / (1 + ...))), as the sum of the differences of its convergents. */
typedef struct {
  Taylor total, step, ratio;
  int negligible_steps;
} Fraction;

/* Take in the next numerator; true once the fraction has converged. */
static inline __attribute__((always_inline)) int fraction_ends(Fraction *f, Taylor numerator) {
  Taylor one = taylor_line(numerator, 1, 0, 0), product = taylor_times(numerator, f->ratio);
  f->ratio = taylor_over(1, one, taylor_add(one, 1, product));
  f->step = taylor_over(-1, taylor_times(product, f->step), taylor_add(one, 1, product));
  f->total = taylor_add(f->total, 1, f->step);
  f->negligible_steps = is_negligible(f->step, f->total) ? f->negligible_steps + 1 : 0;
  return f->negligible_steps == 2;
}

/* The n-th derivative of gammainc in a, for n > 0. */
static inline double gammainc_derivative(int n, double a, double x) {
  if (!(a > 0 && a < INFINITY && x >= 0)) return NAN;
  if (x == 0 || x == INFINITY) return 0;
  Taylor one = {n + 1, 1, {1}}, power = taylor_line(one, a * log(x) - x, log(x), 0), term = one, total = one;
  if (x > a + 4) {
    Fraction f = {one, one, one, 0};
    Taylor front = taylor_exp(taylor_add(power, -1, taylor_gammaln(one, a, 1, 0)));
    for (int k = 1; k < MOST_TERMS; k++)
      if (fraction_ends(&f, taylor_line(one, ((k + 1) / 2 - k % 2 * a) / x, -(k % 2) / x, 0)))
        return -taylor_derivative(taylor_times(front, f.total)) / x;
    return NAN;
  }
  Taylor front = taylor_exp(taylor_add(power, -1, taylor_gammaln(one, a + 1, 1, 0)));
  for (int k = 1; k < MOST_TERMS; k++) {
    term = taylor_over(x, term, taylor_line(one, a + k, 1, 0));
    total = taylor_add(total, 1, term);
    if (is_negligible(term, total)) return taylor_derivative(taylor_times(front, total));
  }
  return NAN;
}

/* A derivative of betainc(a, b, x) where y = 1 - x, for x below about the mean. */
static inline double beta_lower_tail(int i, int j, double a, double b, double x, double y) {
  double log_x = x < 0.5 ? log(x) : log1p(-y), log_y = x < 0.5 ? log1p(-x) : log(y);
  Taylor one = {i + 1, j + 1, {1}};
  Taylor log_beta = taylor_add(taylor_gammaln(one, a + 1, 1, 0), 1, taylor_gammaln(one, b, 0, 1));
  log_beta = taylor_add(log_beta, -1, taylor_gammaln(one, a + b, 1, 1));
  Taylor front = taylor_exp(taylor_add(taylor_line(one, a * log_x + b * log_y, log_x, log_y), -1, log_beta));
  Fraction f = {one, one, one, 0};
  for (int k = 1; k < MOST_TERMS; k++) {
    int m = k / 2;
    Taylor above = k % 2 ? taylor_times(taylor_line(one, -a - m, -1, 0), taylor_line(one, a + b + m, 1, 1))
                         : taylor_line(one, m * (b - m), 0, m);
    Taylor below = taylor_times(taylor_line(one, a + k - 1, 1, 0), taylor_line(one, a + k, 1, 0));
    if (fraction_ends(&f, taylor_over(x, above, below))) return taylor_derivative(taylor_times(front, f.total));
  }
  return NAN;
}

static inline double beta_either_tail(int i, int j, double a, double b, double x, double y) {
  if (!(a > 0 && b > 0 && a + b < INFINITY && x >= 0 && y >= 0)) return NAN;
  if (x == 0 || y == 0) return 0;
  return x * (b + 1) < y * (a + 1) ? beta_lower_tail(i, j, a, b, x, y) : -beta_lower_tail(j, i, b, a, y, x);
}

/* betainc differentiated i times in a and j times in b, for i + j > 0. */
static inline double betainc_derivative(int i, int j, double a, double b, double x) {
  return beta_either_tail(i, j, a, b, x, 1 - x);
}

/* The n-th derivative in a of stdtr(2 a, s sqrt(2 a)), for n > 0. */
static inline double stdtr_derivative(int n, double a, double s) {
  double square = minimum(s * s, 1e308);
  return -0.5 * sign(s) * beta_either_tail(n, 0, a, 0.5, 1 / (1 + square), square / (1 + square));
}

/* The n-th derivative of kve in v, from the integral of exp(x - x cosh t) cosh(v t) by the trapezoid rule. */
static inline double kve_derivative(int n, double v, double x) {
  if (!(x > 0 && isfinite(x + v))) return NAN;
  double order = fabs(v), step = minimum(0.2, 0.5 / sqrt(hypot(x, order))), total = 0;
  for (int k = 1;; k++) {
    double t = k * step, half = sinh(0.5 * t), term = natural_power(t, n) * exp(order * t - 2 * x * half * half);
    total += term * (n % 2 ? -expm1(-2 * order * t) : 1 + exp(-2 * order * t));
    if (!(term > 1e-18 * total || (x * sinh(t) < order + n / t && total < INFINITY))) break;
  }
  return 0.5 * step * total * (n % 2 ? sign(v) : 1);
}

/* The n-th derivative of ive in v, from its power series, summed both ways from the largest term. */
static inline double ive_derivative(int n, double v, double x) {
  if (!(fabs(v) < 1e5 && x > 0 && x < 1e8)) return x == 0 && v > 0 ? 0 : NAN;
  double top = floor(0.5 * (hypot(v, x) - v)), reach = 10 * sqrt(top) + 15 + 2 * maximum(-v, 0);
  Taylor one = {n + 1, 1, {1}};
  Taylor power = taylor_line(one, (v + 2 * top) * log(0.5 * x) - x - lgamma(top + 1), log(0.5 * x), 0);
  Taylor total = taylor_exp(taylor_add(power, -1, taylor_gammaln(one, v + top + 1, 1, 0))), up = total, down = total;
  for (int k = 1; k < reach; k++) {
    double back = 4 * maximum(top - k + 1, 0) / x / x;
    up = taylor_over(0.25 * x * x / (top + k), up, taylor_line(one, v + top + k, 1, 0));
    down = taylor_times(down, taylor_line(one, back * (v + top - k + 1), back, 0));
    total = taylor_add(total, 1, taylor_add(up, 1, down));
  }
  return taylor_derivative(total);
}

/* The n-th derivative of expm1(x) / x. */
static inline double exprel_derivative(int n, double x) {
  double y = 0;
  if (fabs(x) < 1) {
    for (int k = 19; k >= 0; k--) y = 1.0 / (n + k + 1) + y * (x * (1.0 / (k + 1)));
    return y;
  }
  y = expm1(x) / x;
  for (int k = 1; k <= n; k++) y = (exp(x) - k * y) / x;
  return y;
}

/* The n-th derivative of log1p(x) / x. */
static inline double log1p_ratio(int n, double x) {
  double y = 0, of_log = 1 / (1 + x);
  if (fabs(x) < (n ? 0.125 : 1e-300)) {
    for (int k = n ? 24 : 0; k >= 0; k--) {
      double falling = 1;
      for (int m = 1; m <= n; m++) falling *= k + m;
      y = falling / (n + k + 1) - y * x;
    }
    return n % 2 ? -y : y;
  }
  y = log1p(x) / x;
  for (int k = 1; k <= n; k++) {
    y = (of_log - k * y) / x;
    of_log *= -k / (1 + x);
  }
  return y;
}

#undef TAYLOR
#undef EACH_TERM
#undef TERM
