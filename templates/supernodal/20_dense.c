/* Dense blocks, stored by columns, on SciPy's BLAS and LAPACK. Loops take the blocks too small to repay a call. */

enum { NARROW = 16, SMALL = 96 }; /* below SMALL, a full product is quicker than one that uses symmetry */

typedef void Product(char *, char *, int *, int *, int *, double *, const double *, int *, const double *, int *,
                     double *, double *, int *);
typedef void Symmetric(char *, char *, int *, int *, double *, const double *, int *, const double *, int *, double *,
                       double *, int *);
static struct {
    Product *dgemm;
    Symmetric *dsymm, *dsyr2k;
    void (*dsyrk)(char *, char *, int *, int *, double *, const double *, int *, double *, double *, int *);
    void (*dtrsm)(char *, char *, char *, char *, int *, int *, double *, const double *, int *, double *, int *);
    void (*dpotrf)(char *, int *, double *, int *, int *);
    void (*dtrtri)(char *, char *, int *, double *, int *, int *);
} library;

void connect_library(void **addresses) { memcpy(&library, addresses, sizeof library); }

typedef struct {
    double *at;
    int rows, columns, stride;
} Block;

#define AT(block, i, j) (block).at[(i) + (Int)(j) * (block).stride]

static Block block(double *at, int rows, int columns) { return (Block){at, rows, columns, rows}; }

static Block top(Block a, int rows) { return (Block){a.at, rows, a.columns, a.stride}; }

static Block bottom(Block a, int from) { return (Block){a.at + from, a.rows - from, a.columns, a.stride}; }

static void copy(Block from, Block to) {
    for (int j = 0; j < to.columns; j++)
        for (int i = 0; i < to.rows; i++) AT(to, i, j) = AT(from, i, j);
}

static void mirror(Block a) {
    for (int j = 0; j < a.columns; j++)
        for (int i = j + 1; i < a.rows; i++) AT(a, j, i) = AT(a, i, j);
}

/* c = alpha a b + beta c, where `how` has a T for each factor that is transposed and else an N. */
static void multiply(char *how, double alpha, Block a, Block b, double beta, Block c) {
    int inner = how[0] == 'N' ? a.columns : a.rows;
    if (c.rows && inner)
        library.dgemm(how, how + 1, &c.rows, &c.columns, &inner, &alpha, a.at, &a.stride, b.at, &b.stride, &beta, c.at,
                      &c.stride);
}

/* c = beta c - a b, for a symmetric a of which the lower triangle is set. */
static void subtract_symmetric(Block a, Block b, double beta, Block c) {
    double alpha = -1;
    if (a.rows < SMALL) {
        mirror(a);
        multiply("NN", alpha, a, b, beta, c);
    } else {
        library.dsymm("L", "L", &c.rows, &c.columns, &alpha, a.at, &a.stride, b.at, &b.stride, &beta, c.at, &c.stride);
    }
}

/* The lower triangle of c = a a'. */
static void square(Block a, Block c) {
    double one = 1, zero = 0;
    if (a.rows < SMALL) multiply("NT", 1, a, a, 0, c);
    else library.dsyrk("L", "N", &a.rows, &a.columns, &one, a.at, &a.stride, &zero, c.at, &c.stride);
}

/* The lower triangle of c = a b' + b a'. */
static void cross(Block a, Block b, Block c) {
    double one = 1, zero = 0;
    if (a.rows < SMALL) {
        multiply("NT", 1, a, b, 0, c);
        multiply("NT", 1, b, a, 1, c);
    } else {
        library.dsyr2k("L", "N", &a.rows, &a.columns, &one, a.at, &a.stride, b.at, &b.stride, &zero, c.at, &c.stride);
    }
}

/* Divide b by the lower triangle d, or by its transpose, on the left or the right. */
static void divide(char *side, char *how, Block d, Block b) {
    double one = 1;
    if (b.rows) library.dtrsm(side, "L", how, "N", &b.rows, &b.columns, &one, d.at, &d.stride, b.at, &b.stride);
}

static int is_pivot(double x) { return x > 0 && x < INFINITY; }

/* Factorise the top square of a panel and solve for the rest. Returns the number of columns before a bad pivot. */
static int factorise_panel(Block a) {
    if (a.columns > NARROW) {
        int failed;
        library.dpotrf("L", &a.columns, a.at, &a.stride, &failed);
        for (int k = 0; k < a.columns; k++)
            if (k + 1 == failed || !is_pivot(AT(a, k, k))) return k; /* LAPACK may let a NaN pass */
        divide("R", "T", top(a, a.columns), bottom(a, a.columns));
        return a.columns;
    }
    for (int k = 0; k < a.columns; k++) {
        double *restrict column = &AT(a, 0, k);
        for (int j = 0; j < k; j++) {
            const double *restrict earlier = &AT(a, 0, j), weight = earlier[k];
            for (int i = k; i < a.rows; i++) column[i] -= weight * earlier[i];
        }
        if (!is_pivot(column[k])) return k;
        double scale = 1 / (column[k] = sqrt(column[k]));
        for (int i = k + 1; i < a.rows; i++) column[i] *= scale;
    }
    return a.columns;
}

/* The inverse of the lower triangle d, with zeros above. */
static void invert_triangle(Block d, Block inverse) {
    int n = d.columns, failed;
    memset(inverse.at, 0, sizeof(double) * n * n);
    if (n > NARROW) {
        for (int j = 0; j < n; j++) memcpy(&AT(inverse, j, j), &AT(d, j, j), sizeof(double) * (n - j));
        library.dtrtri("L", "N", &n, inverse.at, &inverse.stride, &failed);
        return;
    }
    for (int j = n - 1; j >= 0; j--) {
        double scale = AT(inverse, j, j) = 1 / AT(d, j, j);
        for (int k = j + 1; k < n; k++)
            for (int i = k; i < n; i++) AT(inverse, i, j) -= AT(inverse, i, k) * AT(d, k, j) * scale;
    }
}
