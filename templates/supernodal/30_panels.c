/* The sparse Cholesky factorisation, solves, Takahashi's recursion and their tangents, a panel at a time.
   A panel of the factor is a triangle D above a block B. With the pivot block P = D D' and U = B inv(D), each step
   is that of the column-by-column form, with blocks for numbers. */

/* The parts of a plan, as the module's _parts describes them, and room to work in. */
typedef struct {
    Int count;
    const Int *first, *owner, *row_starts, *rows, *starts;
    Int *positions;   /* as many as the tallest panel has rows */
    double *pairs;    /* a square of the most rows below a triangle */
    double *spare[4]; /* each as large as the largest panel */
} Plan;

static Block panel(const Plan *plan, Int s, double *storage) {
    int height = plan->row_starts[s + 1] - plan->row_starts[s];
    return block(storage + plan->starts[s], height, plan->first[s + 1] - plan->first[s]);
}

/* The position of a row that is known to be there, at `from` or later. It is usually near. */
static Int find(const Int *rows, Int count, Int from, Int row) {
    Int step = 1;
    if (rows[from] == row) return from;
    while (from + step < count && rows[from + step] <= row) from += step, step *= 2;
    while (step /= 2)
        if (from + step < count && rows[from + step] <= row) from += step;
    return from;
}

/* Each pair of the rows below panel s has an entry in a later panel. Read these into the lower triangle of `pairs`,
   or subtract that from them. */
static inline void exchange(const Plan *plan, Int s, double *storage, Block pairs, int subtracts) {
    const Int *rows = plan->rows + plan->row_starts[s + 1] - pairs.rows;
    Int *restrict positions = plan->positions;
    for (int j = 0; j < pairs.rows;) {
        Int t = plan->owner[rows[j]], first = plan->first[t], stop = plan->first[t + 1];
        Block target = panel(plan, t, storage);
        int i = j;
        for (; i < pairs.rows && rows[i] < stop; i++) positions[i] = rows[i] - first;
        for (Int from = target.columns; i < pairs.rows; from = positions[i++] + 1)
            positions[i] = find(plan->rows + plan->row_starts[t], target.rows, from, rows[i]);
        for (; j < pairs.rows && rows[j] < stop; j++) {
            double *restrict theirs = &AT(target, 0, positions[j]), *restrict ours = &AT(pairs, 0, j);
            if (subtracts)
                for (i = j; i < pairs.rows; i++) theirs[positions[i]] -= ours[i];
            else
                for (i = j; i < pairs.rows; i++) ours[i] = theirs[positions[i]];
        }
    }
}

static Block pairs_below(const Plan *plan, Block a) { return block(plan->pairs, a.rows - a.columns, a.rows - a.columns); }

/* Overwrite a lower triangle with its factor. Returns the number of columns before the first bad pivot. */
Int factorise(const Plan *plan, double *L) {
    for (Int s = 0; s < plan->count; s++) {
        Block a = panel(plan, s, L), update = pairs_below(plan, a);
        int done = factorise_panel(a);
        if (done < a.columns) return plan->first[s] + done;
        square(bottom(a, a.columns), update);
        exchange(plan, s, L, update, 1);
    }
    return plan->first[plan->count];
}

static void substitute_forwards(Block a, Block x) {
    if (x.columns > 1 && a.columns > NARROW) {
        divide("L", "N", top(a, a.columns), top(x, a.columns));
        multiply("NN", -1, bottom(a, a.columns), top(x, a.columns), 1, bottom(x, a.columns));
        return;
    }
    for (int side = 0; side < x.columns; side++)
        for (int k = 0; k < a.columns; k++) {
            double *restrict y = &AT(x, 0, side), solved = y[k] /= AT(a, k, k);
            for (int i = k + 1; i < a.rows; i++) y[i] -= AT(a, i, k) * solved;
        }
}

static void substitute_backwards(Block a, Block x) {
    if (x.columns > 1 && a.columns > NARROW) {
        multiply("TN", -1, bottom(a, a.columns), bottom(x, a.columns), 1, top(x, a.columns));
        divide("L", "T", top(a, a.columns), top(x, a.columns));
        return;
    }
    for (int side = 0; side < x.columns; side++)
        for (int k = a.columns - 1; k >= 0; k--) {
            double *y = &AT(x, 0, side), known = 0;
#pragma omp simd reduction(+ : known)
            for (int i = k + 1; i < a.rows; i++) known += AT(a, i, k) * y[i];
            y[k] = (y[k] - known) / AT(a, k, k);
        }
}

/* Overwrite x, which is stored by rows, with the solution of L L' y = x. `room` takes a panel's rows of x. */
void solve(const Plan *plan, double *L, double *x, double *room, Int sides) {
    for (Int step = 0; step < 2 * plan->count; step++) {
        int is_forward = step < plan->count;
        Int s = is_forward ? step : 2 * plan->count - 1 - step;
        const Int *rows = plan->rows + plan->row_starts[s];
        Block a = panel(plan, s, L), part = block(room, a.rows, sides);
        for (Int side = 0; side < sides; side++)
            for (int i = 0; i < a.rows; i++) AT(part, i, side) = x[rows[i] * sides + side];
        (is_forward ? substitute_forwards : substitute_backwards)(a, part);
        for (Int side = 0; side < sides; side++)
            for (int i = 0; i < (is_forward ? a.rows : a.columns); i++) x[rows[i] * sides + side] = AT(part, i, side);
    }
}

/* U for a panel of the factor, in spare[0]; and inv(P), if there is a place for it. It works in spare[1]. */
static Block multipliers(const Plan *plan, Block a, const Block *inverse_pivot) {
    Block U = block(plan->spare[0], a.rows - a.columns, a.columns), root = block(plan->spare[1], a.columns, a.columns);
    invert_triangle(top(a, a.columns), root);
    multiply("NN", 1, bottom(a, a.columns), root, 0, U);
    if (inverse_pivot) multiply("TN", 1, root, root, 0, *inverse_pivot);
    return U;
}

/* The inverse Z on the factor's pattern: Z21 = -Z22 U, and Z11 = inv(P) - U' Z21. */
void takahashi(const Plan *plan, double *L, double *Z) {
    for (Int s = plan->count - 1; s >= 0; s--) {
        Block z = panel(plan, s, Z), Z11 = top(z, z.columns), Z21 = bottom(z, z.columns), Z22 = pairs_below(plan, z);
        Block U = multipliers(plan, panel(plan, s, L), &Z11);
        exchange(plan, s, Z, Z22, 0);
        subtract_symmetric(Z22, U, 0, Z21);
        multiply("TN", -1, U, Z21, 1, Z11);
    }
}

/* Overwrite the tangent of the matrix with those of inv(P) and U in each panel. */
static void factorise_tangent(const Plan *plan, double *L, double *dot) {
    for (Int s = 0; s < plan->count; s++) {
        Block a = panel(plan, s, dot), P_dot = top(a, a.columns), C_dot = bottom(a, a.columns);
        Block inverse = block(plan->spare[2], a.columns, a.columns), U = multipliers(plan, panel(plan, s, L), &inverse);
        Block W = block(plan->spare[3], U.rows, U.columns), half = block(plan->spare[1], a.columns, a.columns);
        Block update = pairs_below(plan, a);
        /* The update is C inv(P) C', for C = U P. Its tangent is W U' + U W', with W = C_dot - U P_dot / 2. */
        mirror(P_dot);
        copy(C_dot, W);
        multiply("NN", -0.5, U, P_dot, 1, W);
        cross(W, U, update);
        exchange(plan, s, dot, update, 1);
        for (int j = 0; j < W.columns; j++)
            for (int i = 0; i < W.rows; i++) AT(W, i, j) = 2 * AT(W, i, j) - AT(C_dot, i, j);
        multiply("NN", 1, W, inverse, 0, C_dot);
        multiply("NN", 1, P_dot, inverse, 0, half);
        multiply("NN", -1, inverse, half, 0, P_dot);
    }
}

/* Overwrite the tangent of the matrix with that of Z. */
void takahashi_tangent(const Plan *plan, double *L, double *Z, double *dot) {
    factorise_tangent(plan, L, dot);
    for (Int s = plan->count - 1; s >= 0; s--) {
        Block a = panel(plan, s, dot), Z11_dot = top(a, a.columns), Z21_dot = bottom(a, a.columns);
        Block U = multipliers(plan, panel(plan, s, L), NULL), U_dot = block(plan->spare[2], U.rows, U.columns);
        Block pairs = pairs_below(plan, a);
        copy(Z21_dot, U_dot);
        exchange(plan, s, Z, pairs, 0);
        subtract_symmetric(pairs, U_dot, 0, Z21_dot);
        exchange(plan, s, dot, pairs, 0);
        subtract_symmetric(pairs, U, 1, Z21_dot);
        multiply("TN", -1, U_dot, bottom(panel(plan, s, Z), a.columns), 1, Z11_dot);
        multiply("TN", -1, U, Z21_dot, 1, Z11_dot);
    }
}
