/* The pattern of a sparse Cholesky factor, cut into panels: runs of columns that are stored with the same rows. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int64_t Int;

enum { WIDEST = 192 }; /* wider panels would store and compute much of an upper triangle */

/* Row i of the factor reaches each panel on the paths from the matrix's entries in that row to panel owner[i].
   Each such panel s gets the row at ends[s], which moves on; with no `rows`, that only counts them. */
void reach(Int n, const Int *starts, const Int *neighbours, const Int *order, const Int *rank, const Int *owner,
           Int *parent, Int *visited, Int *ends, Int *rows) {
    for (Int i = 0; i < n; i++) parent[i] = -1;
    for (Int i = 0; i < n; i++) {
        visited[owner[i]] = i;
        if (rows) rows[ends[owner[i]]] = i;
        ends[owner[i]]++;
        for (Int entry = starts[order[i]]; entry < starts[order[i] + 1]; entry++) {
            Int j = rank[neighbours[entry]];
            if (j > i) continue;
            for (Int s = owner[j]; visited[s] != i; s = parent[s]) {
                if (parent[s] < 0) parent[s] = owner[i];
                visited[s] = i;
                if (rows) rows[ends[s]] = i;
                ends[s]++;
            }
        }
    }
}

/* New places that keep each subtree together, with the tallest child next to its parent. The fill stays the same. */
void postorder(Int n, const Int *parent, const Int *heights, Int *size, Int *tallest, Int *end, Int *place) {
    for (Int j = 0; j < n; j++) size[j] = 1, tallest[j] = -1;
    for (Int j = 0; j < n; j++) {
        Int p = parent[j];
        if (p < 0) continue;
        size[p] += size[j];
        if (tallest[p] < 0 || heights[j] >= heights[tallest[p]]) tallest[p] = j;
    }
    Int end_of_roots = n;
    for (Int j = n - 1; j >= 0; j--) {
        Int p = parent[j];
        if (p >= 0 && tallest[p] == j) {
            place[j] = place[p] - 1;
        } else {
            Int *limit = p < 0 ? &end_of_roots : &end[p];
            place[j] = *limit - 1;
            *limit -= size[j];
        }
        end[j] = place[j] - (tallest[j] < 0 ? 0 : size[tallest[j]]);
    }
}

/* Whether columns from `start` to `stop` are better one panel than two that meet at `middle`. The zeros that this
   stores cost memory and arithmetic; a panel costs some calls, and an update of each pair of its lower rows. */
static int is_better_joined(const Int *before, Int start, Int middle, Int stop) {
    double width = stop - start, below = before[stop] - before[stop - 1] - 1;
    double zeros = width * (width + 1) / 2 + width * below - (before[stop] - before[start]);
    double updated = before[middle] - before[middle - 1] - 1;
    return zeros * (2 + (width + below) / 20) <= 80 + 0.4 * updated * updated;
}

/* The first column of each panel, and their number. before[j] counts the factor's entries left of column j. */
Int cut(Int n, const Int *parent, const Int *before, Int *runs, Int *first) {
    Int count = 0, panels = 0;
    for (Int start = 0, stop; start < n; start = stop) {
        for (stop = start + 1; stop < n && parent[stop - 1] == stop; stop++)
            if (before[stop] - before[stop - 1] != before[stop + 1] - before[stop] + 1) break;
        while (count && parent[start - 1] >= 0 && parent[start - 1] < stop &&
               is_better_joined(before, runs[count - 1], start, stop))
            start = runs[--count];
        runs[count++] = start;
    }
    runs[count] = n;
    for (Int run = 0; run < count; run++) {
        Int width = runs[run + 1] - runs[run], pieces = (width + WIDEST - 1) / WIDEST;
        for (Int piece = 0; piece < pieces; piece++) first[panels++] = runs[run] + width * piece / pieces;
    }
    first[panels] = n;
    return panels;
}
