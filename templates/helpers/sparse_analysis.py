"""What a sparse Cholesky factorisation knows from the pattern alone: the order of elimination, and the fill."""

import ctypes
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse
from sparse_patterns import _remembered


def _analysis(rows: np.ndarray, columns: np.ndarray, n_rows: int, n_columns: int) -> np.ndarray:
    """The plan for factorising matrices of this pattern, as one vector of integers: see _parts."""
    if n_rows != n_columns:
        raise ValueError(f"a square matrix is needed, not one of {n_rows} by {n_columns}")

    def analyse(rows: np.ndarray, columns: np.ndarray, n: int) -> tuple:
        is_edge = rows != columns
        graph = sparse.csr_array((np.ones(is_edge.sum(), bool), (rows[is_edge], columns[is_edge])), (n, n))
        graph = (graph + graph.T).tocsr()
        plan = _layout(graph, _ordering(graph, _minimum_degree))
        # Dissection takes longer to find, and wins on meshes. It is tried where the factorisation is costly.
        if plan.work > 1000 * (n + graph.nnz) and (order := _ordering(graph, _nested_dissection)) is not None:
            plan = min(plan, _layout(graph, order), key=lambda plan: plan.work)
        rank = np.argsort(plan.order)
        slots = _locator(plan)(rank[rows], rank[columns])
        parts = [plan.order, plan.first, plan.owner, plan.row_starts, plan.rows, plan.starts, plan.diagonal, slots]
        return (np.concatenate([np.cumsum([len(parts) + 1, *map(len, parts)]), *parts], dtype=np.int64),)

    return _remembered(_analysis, analyse, rows, columns, n_rows)[0]


def _parts(plan: np.ndarray) -> SimpleNamespace:
    """Step k eliminates row order[k] of the matrix. Rows and columns of the factor are counted in steps.

    The factor is one vector of dense panels, each stored by columns from starts[s] on. Panel s has the columns from
    first[s] and the rows from rows[row_starts[s]], each up to the next panel's. Column k lies in panel owner[k], and
    its pivot at diagonal[k]. The matrix's entries go to `slots`, those of both triangles to the lower one.
    """
    names = ("order", "first", "owner", "row_starts", "rows", "starts", "diagonal", "slots")
    return SimpleNamespace(**{name: plan[plan[k] : plan[k + 1]] for k, name in enumerate(names)})


def _layout(graph: Any, order: np.ndarray) -> SimpleNamespace:
    """The factor's panels for an order of elimination, and the work of computing them."""
    order, first, row_starts, rows = _supernodal("fill", graph, order) or _fill(graph, order)
    widths, heights = np.diff(first), np.diff(row_starts)
    owner, starts = np.repeat(np.arange(len(widths)), widths), np.cumsum(np.append(0, widths * heights))
    within = np.arange(len(order)) - first[owner]
    plan = SimpleNamespace(order=order, first=first, owner=owner, row_starts=row_starts, rows=rows, starts=starts)
    plan.diagonal = starts[owner] + within * (heights[owner] + 1)
    plan.work = np.sum((heights[owner] - within) ** 2.0)
    return plan


def _fill(graph: Any, order: np.ndarray) -> tuple:
    """A panel for each column. It has the matrix's rows, and those of each column whose next row is this one."""
    graph, n = graph[order][:, order], len(order)
    columns: list[np.ndarray] = []
    inherited: list[list] = [[] for _ in range(n)]
    for k in range(n):
        own = graph.indices[graph.indptr[k] : graph.indptr[k + 1]]
        columns.append(np.unique(np.concatenate([[k], own[own > k], *inherited[k]])))
        if len(columns[k]) > 1:
            inherited[columns[k][1]].append(columns[k][1:])
    return order, np.arange(n + 1), np.cumsum([0, *map(len, columns)]), np.concatenate([order[:0], *columns])


def _locator(plan: SimpleNamespace) -> Callable:
    """A function from rows and columns of the factor, in either triangle, to positions in its vector."""
    n = len(plan.order)
    keys = np.repeat(np.arange(len(plan.first) - 1) * n, np.diff(plan.row_starts)) + plan.rows
    offsets = plan.diagonal - np.searchsorted(keys, plan.owner * n + np.arange(n))

    def locate(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        row, column = np.maximum(i, j), np.minimum(i, j)
        return offsets[column] + np.searchsorted(keys, plan.owner[column] * n + row)

    return locate


def _ordering(graph: Any, method: Callable) -> Any:
    """The order that a method gives, or None. Nearly full rows would make it slow, and belong last anyway."""
    is_full = np.diff(graph.indptr) > 10 * np.sqrt(graph.shape[0])
    others = np.flatnonzero(~is_full)
    rest = graph[others][:, others] if is_full.any() else graph
    order = method(rest) if rest.nnz else np.arange(len(others))
    return None if order is None else np.append(others[order], np.flatnonzero(is_full))


def _minimum_degree(graph: Any) -> np.ndarray:
    """AMD from the qdldl package, or else the multiple minimum degree of SciPy's SuperLU."""
    n = graph.shape[0]
    try:
        import qdldl

        amd = ctypes.CDLL(qdldl.__file__).amd_l_order  # its Python interface would also factorise
    except (ImportError, OSError, AttributeError):
        pass
    else:
        arrays = [graph.indptr.astype(np.int64), graph.indices.astype(np.int64), np.zeros(n, np.int64)]
        amd(ctypes.c_int64(n), *(array.ctypes for array in arrays), None, None)
        if np.array_equal(np.sort(arrays[2]), np.arange(n)):
            return arrays[2]
    from scipy.sparse.linalg import spilu

    # An incomplete factorisation that drops nearly everything costs little beyond its ordering.
    dominant = sparse.csc_matrix(graph + 2.0 * n * sparse.identity(n))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c)


def _nested_dissection(graph: Any) -> np.ndarray | None:
    """METIS from the pymetis package, if that is installed."""
    try:
        from pymetis import CSRAdjacency, nested_dissection
    except ImportError:
        return None
    adjacency = CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.asarray(nested_dissection(adjacency)[0], np.int64)


def _supernodal(routine: str, *arguments: Any) -> Any:
    """The result of a routine's C form, or None where the column-by-column form must run."""
    return _run_kernels(f"supernodal {routine}", arguments, {}) if _run_kernels else None  # noqa: F821
