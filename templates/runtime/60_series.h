/* Sorting and filtering. */

static inline int sorts_before(double a, double b) { return a < b || (a == a && b != b); }

/* The stable order of the keys, with NaN last: a merge sort. */
static inline void argsort(i64 n, const double *keys, i64 *order, i64 *scratch) {
  i64 *from = order, *to = scratch;
  for (i64 i = 0; i < n; i++) order[i] = i;
  for (i64 width = 1; width < n; width *= 2) {
    for (i64 start = 0; start < n; start += 2 * width) {
      i64 middle = start + width < n ? start + width : n, stop = middle + width < n ? middle + width : n;
      for (i64 at = start, left = start, right = middle; at < stop; at++) {
        int from_right = left == middle || (right < stop && sorts_before(keys[from[right]], keys[from[left]]));
        to[at] = from_right ? from[right++] : from[left++];
      }
    }
    i64 *merged = to;
    to = from;
    from = merged;
  }
  if (from != order) memcpy(order, from, (size_t)n * sizeof *order);
}

/* y = scipy.signal.lfilter(b, a, x, axis=0) for x of n x columns; b and a are spoilt.
   It returns 0 for an empty operand or a[0] == 0, and leaves it to SciPy which of those are errors. */
static inline int lfilter(i64 b_count, i64 a_count, i64 n, i64 columns, double *restrict b, double *restrict a,
                          const double *restrict x, double *restrict y) {
  if (b_count < 1 || a_count < 1 || n < 1 || columns < 1 || a[0] == 0) return 0;
  for (i64 k = 0; k < b_count; k++) b[k] /= a[0];
  for (i64 k = 1; k < a_count; k++) a[k] /= a[0];
  i64 longest = (b_count > a_count ? b_count : a_count) - 1;
  for (i64 t = 0; t < n; t++)
    for (i64 at = t * columns; at < (t + 1) * columns; at++) {
      /* SciPy's order of terms, and its padding with zeros, which decides where an infinity turns into NaN. */
      double sum = 0;
      for (i64 k = t < longest ? t : longest; k > 0; k--) {
        sum += (k < b_count ? b[k] : 0) * x[at - k * columns];
        if (a_count > 1) sum -= (k < a_count ? a[k] : 0) * y[at - k * columns];
      }
      y[at] = sum + b[0] * x[at];
    }
  return 1;
}
