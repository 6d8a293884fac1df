/* Row-major matrices of order n, overwritten in place. They are inlined so that a fixed small order unrolls.
   As in NumPy, a NaN is passed on rather than taken for a failure. */

/* The lower factor, from the lower triangle; 0 if the matrix is not positive definite. */
static inline ALWAYS_INLINE int cholesky(i64 n, double *a) {
  for (i64 j = 0; j < n; j++) {
    double square = a[j * n + j];
    for (i64 k = 0; k < j; k++) square -= a[j * n + k] * a[j * n + k];
    if (square <= 0) return 0;
    double pivot = a[j * n + j] = sqrt(square);
    for (i64 i = j + 1; i < n; i++) {
      double entry = a[i * n + j];
      for (i64 k = 0; k < j; k++) entry -= a[i * n + k] * a[j * n + k];
      a[i * n + j] = entry / pivot;
      a[j * n + i] = 0;
    }
  }
  return 1;
}

/* Smith (1995), section 4.2: g goes from the adjoint of the factor l to that of the matrix's lower triangle.
   His updates are taken row by row, so that the inner loop runs along memory. */
static inline ALWAYS_INLINE void cholesky_adjoint(i64 n, const double *restrict l, double *restrict g) {
  for (i64 i = n - 1; i >= 0; i--) {
    for (i64 j = i + 1; j < n; j++) g[i * n + j] = 0;
    double twice = g[i * n + i] / l[i * n + i];
    g[i * n + i] = 0.5 * twice;
    for (i64 k = 0; k < i; k++) g[i * n + k] -= twice * l[i * n + k];
    for (i64 j = i - 1; j >= 0; j--) {
      double entry = g[i * n + j] /= l[j * n + j];
      for (i64 k = 0; k < j; k++) g[i * n + k] -= entry * l[j * n + k];
      for (i64 k = 0; k <= j; k++) g[j * n + k] -= entry * l[i * n + k];
    }
  }
}

static inline ALWAYS_INLINE void subtract_row(i64 count, double *restrict row, double factor,
                                              const double *restrict other) {
  for (i64 k = 0; k < count; k++) row[k] -= factor * other[k];
}

static inline ALWAYS_INLINE void swap_rows(i64 count, double *restrict row, double *restrict other) {
  for (i64 k = 0; k < count; k++) {
    double kept = row[k];
    row[k] = other[k];
    other[k] = kept;
  }
}

/* b becomes the solution of a x = b, where one triangle of a is read; 0 if a is singular. */
static inline ALWAYS_INLINE int solve_triangular(i64 n, i64 columns, const double *restrict a, double *restrict b,
                                                 int lower) {
  for (i64 step = 0; step < n; step++) {
    i64 i = lower ? step : n - 1 - step, first = lower ? 0 : i + 1;
    double pivot = a[i * n + i];
    if (pivot == 0) return 0;
    for (i64 j = first; j < first + step; j++) subtract_row(columns, b + i * columns, a[i * n + j], b + j * columns);
    for (i64 k = 0; k < columns; k++) b[i * columns + k] /= pivot;
  }
  return 1;
}

/* Gaussian elimination with partial pivoting, applied to b too. It leaves U in the upper triangle of a, and
   returns the sign of the row exchanges, or 0 if a is singular. */
static inline ALWAYS_INLINE int eliminate(i64 n, i64 columns, double *restrict a, double *restrict b) {
  int parity = 1;
  for (i64 j = 0; j < n; j++) {
    i64 best = j;
    for (i64 i = j + 1; i < n; i++)
      if (fabs(a[i * n + j]) > fabs(a[best * n + j])) best = i;
    if (best != j) {
      swap_rows(n - j, a + j * n + j, a + best * n + j);
      if (columns) swap_rows(columns, b + j * columns, b + best * columns);
      parity = -parity;
    }
    double pivot = a[j * n + j];
    if (pivot == 0) return 0;
    for (i64 i = j + 1; i < n; i++) {
      double factor = a[i * n + j] / pivot;
      subtract_row(n - j - 1, a + i * n + j + 1, factor, a + j * n + j + 1);
      if (columns) subtract_row(columns, b + i * columns, factor, b + j * columns);
    }
  }
  return parity;
}

/* b becomes the solution of a x = b, and a is spoilt; 0 if a is singular. */
static inline ALWAYS_INLINE int solve(i64 n, i64 columns, double *a, double *b) {
  return eliminate(n, columns, a, b) && solve_triangular(n, columns, a, b, 0);
}

/* The product of the diagonal is the result times exp(*log_scale), which takes the factors that would not fit. */
static inline double diagonal_product(i64 n, const double *a, double *log_scale) {
  double product = 1;
  *log_scale = 0;
  for (i64 i = 0; i < n; i++) {
    double entry = a[i * n + i], next = product * entry;
    if (RARELY(!(fabs(next) > 1e-300 && fabs(next) < 1e300))) {
      *log_scale += log(fabs(entry));
      next = entry < 0 ? -product : product;
    }
    product = next;
  }
  return product;
}

/* The logarithm of the determinant's absolute value, and its sign; a is spoilt. */
static inline ALWAYS_INLINE double slogdet(i64 n, double *a, double *its_sign) {
  *its_sign = eliminate(n, 0, a, NULL);
  if (*its_sign == 0) return -INFINITY;
  double log_scale, product = diagonal_product(n, a, &log_scale);
  *its_sign *= copysign(1.0, product);
  return log_scale + log(fabs(product));
}

static inline double triangular_det(i64 n, const double *a) {
  double log_scale, product = diagonal_product(n, a, &log_scale);
  return log_scale == 0 ? product : copysign(exp(log_scale + log(fabs(product))), product);
}

/* a is spoilt. */
static inline ALWAYS_INLINE double det(i64 n, double *a) {
  int parity = eliminate(n, 0, a, NULL);
  return parity ? parity * triangular_det(n, a) : 0;
}

static inline double largest_row_sum(i64 n, const double *a) {
  double largest = 0;
  for (i64 i = 0; i < n; i++) {
    double sum = 0;
    for (i64 j = 0; j < n; j++) sum += fabs(a[i * n + j]);
    largest = maximum(largest, sum);
  }
  return largest;
}

/* The inverse and the determinant; a is spoilt. Derivatives of the determinant that are made from these lose as
   many digits as the condition number has, so past 1e6 it returns 0. */
static inline int well_conditioned_inverse(i64 n, double *a, double *inverse, double *determinant) {
  double norm = largest_row_sum(n, a);
  for (i64 i = 0; i < n; i++)
    for (i64 j = 0; j < n; j++) inverse[i * n + j] = i == j;
  int parity = eliminate(n, n, a, inverse);
  if (!parity || !solve_triangular(n, n, a, inverse, 0)) return 0;
  *determinant = parity * triangular_det(n, a);
  return isnormal(*determinant) && norm * largest_row_sum(n, inverse) <= 1e6;
}

/* Each lane D of the n x n x lanes array d becomes determinant * (trace(B D) B - B D B)', where B is the inverse. */
static inline void cofactors_tangent(i64 n, i64 lanes, double determinant, const double *restrict inverse,
                                     double *restrict d, double *restrict scratch) {
  for (i64 lane = 0; lane < lanes; lane++) {
    double trace = 0;
    for (i64 i = 0; i < n; i++) {
      for (i64 j = 0; j < n; j++) {
        double sum = 0;
        for (i64 k = 0; k < n; k++) sum += inverse[i * n + k] * d[(k * n + j) * lanes + lane];
        scratch[i * n + j] = sum;
      }
      trace += scratch[i * n + i];
    }
    for (i64 i = 0; i < n; i++)
      for (i64 j = 0; j < n; j++) {
        double sum = trace * inverse[i * n + j];
        for (i64 k = 0; k < n; k++) sum -= scratch[i * n + k] * inverse[k * n + j];
        d[(j * n + i) * lanes + lane] = determinant * sum;
      }
  }
}
