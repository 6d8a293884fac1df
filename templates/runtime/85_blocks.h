/* The matrices of a block of rows. */

#ifdef __AVX512F__
enum { VECTOR = 8 };
#else
enum { VECTOR = 4 };
#endif
enum { AHEAD = 1280 }; /* entries that are fetched before they are read */
typedef double Vector __attribute__((vector_size(8 * VECTOR), aligned(8), may_alias));
typedef double Quad __attribute__((vector_size(32), aligned(8), may_alias));

/* As load_floats, for all columns at once, so that memory is read in order. `pitch` parts the block's columns. */
static ONCE void load_matrix(double *restrict own, const double *outside, i64 step, i64 count, i64 rows, i64 columns,
                             i64 pitch) {
  i64 whole = count - count % 4;
  for (i64 row = 0; row < whole; row += 4) {
    const double *at = outside + row * step;
    for (i64 column = 0; column < columns; column++) {
      __builtin_prefetch(at + AHEAD + 4 * column);
      const double *top = at + column;
      *(Quad *)(own + column * pitch + row) = (Quad){top[0], top[step], top[2 * step], top[3 * step]};
    }
  }
  for (i64 row = whole; row < rows; row++)
    for (i64 column = 0; column < columns; column++)
      own[column * pitch + row] = outside[(row < count ? row : count - 1) * step + column];
}

typedef struct {
  const double *first;
  i64 count, columns, step;
} Rows;

/* X @ v, four rows at a time. The entries from X.count to `rows` repeat the last. */
static ONCE void multiply_rows(double *restrict product, Rows X, const double *v, i64 rows) {
  i64 whole = X.columns - X.columns % 4;
  for (i64 row = 0; row < X.count; row += 4) {
    const double *at[4];
    Quad sum[4] = {0};
    UNROLLED for (int k = 0; k < 4; k++) at[k] = X.first + (row + k < X.count ? row + k : X.count - 1) * X.step;
    for (i64 column = 0; column < whole; column += 4) {
      __builtin_prefetch(at[0] + AHEAD + 4 * column);
      __builtin_prefetch(at[0] + AHEAD + 4 * column + 8);
      UNROLLED for (int k = 0; k < 4; k++) sum[k] += *(Quad *)(at[k] + column) * *(Quad *)(v + column);
    }
#define ACROSS(source, i) (Quad){source[0][i], source[1][i], source[2][i], source[3][i]}
    Quad total = (ACROSS(sum, 0) + ACROSS(sum, 1)) + (ACROSS(sum, 2) + ACROSS(sum, 3));
    for (i64 column = whole; column < X.columns; column++) total += ACROSS(at, column) * v[column];
    *(Quad *)(product + row) = total;
  }
  for (i64 row = X.count; row < rows; row++) product[row] = product[X.count - 1];
}

/* Adds v @ X, a vector of columns at a time. A last group reaches back, and adds only the columns that are new.
   The next block is fetched meanwhile. */
static ONCE void add_rows(double *sums, Rows X, const double *v) {
  i64 whole = X.columns < VECTOR ? 0 : X.count - X.count % 4;
  for (i64 column = 0; whole && column < X.columns; column += VECTOR) {
    i64 first = column + VECTOR <= X.columns ? column : X.columns - VECTOR;
    Vector sum[4] = {0};
    for (i64 row = 0; row < whole; row += 4)
      UNROLLED for (int k = 0; k < 4; k++) {
        const double *at = X.first + (row + k) * X.step + first;
        __builtin_prefetch(at + X.count * X.step, 0, 2);
        sum[k] += *(Vector *)at * v[row + k];
      }
    Vector total = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    for (i64 k = column - first; k < VECTOR; k++) sums[(first + k) * SUM_LANES] += total[k];
  }
  for (i64 row = whole; row < X.count; row++)
    for (i64 column = 0; column < X.columns; column++) sums[column * SUM_LANES] += X.first[row * X.step + column] * v[row];
}

typedef struct {
  const double *first;
  i64 count, step, step_of_sums;
} Columns;

/* Adds the inner product of each column of a with each of b, four by four. A last tile repeats its last column. */
static ONCE void add_products(double *sums, Columns a, Columns b, i64 count, int is_symmetric) {
  i64 whole = count - count % SUM_LANES;
  for (i64 i = 0; i < a.count; i += 4)
    for (i64 j = 0; j < (is_symmetric ? i + 1 : b.count); j += 4) {
      const double *left[4], *right[4];
      for (i64 k = 0; k < 4; k++) {
        left[k] = a.first + (i + k < a.count ? i + k : a.count - 1) * a.step;
        right[k] = b.first + (j + k < b.count ? j + k : b.count - 1) * b.step;
      }
      Vector tile[4][4] = {0};
      for (i64 row = 0; row < whole; row += VECTOR)
        UNROLLED for (int m = 0; m < 4; m++)
          UNROLLED for (int n = 0; n < 4; n++) tile[m][n] += *(Vector *)(left[m] + row) * *(Vector *)(right[n] + row);
      UNROLLED for (int m = 0; m < 4; m++)
        UNROLLED for (int n = 0; n < 4; n++)
          if (i + m < a.count && j + n < b.count) {
            *(Vector *)(sums + (i + m) * a.step_of_sums + (j + n) * b.step_of_sums) += tile[m][n];
            if (is_symmetric && j < i)
              *(Vector *)(sums + (j + n) * a.step_of_sums + (i + m) * b.step_of_sums) += tile[m][n];
          }
    }
  for (i64 row = whole; row < count; row++)
    for (i64 i = 0; i < a.count; i++)
      for (i64 j = 0; j < b.count; j++)
        sums[i * a.step_of_sums + j * b.step_of_sums] += a.first[i * a.step + row] * b.first[j * b.step + row];
}
