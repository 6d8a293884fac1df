"""The helpers of generated modules as the operations that they stand for, so that derivatives nest."""

import functools
import operator
from typing import Any

import numpy as np

from adgen.ops.shaping import BROADCAST
from adgen.ops.sizes import arange, shape_of
from adgen.ops.sparse import SparseOp
from adgen.tape import REGISTRY, TypeMismatch, literal
from adgen.tape.control import as_kind
from adgen.tracing import arrays, errors, lists, operators, sparse
from adgen.tracing.context import load
from adgen.tracing.held import Held, Native, Opaque
from adgen.tracing.library import of_generated
from adgen.tracing.library.intrinsics import operation


def _operation(helper: str, op: str, **fixed: object) -> None:
    def apply(*inputs: Held, **attrs: Held) -> Held:
        if op == "entries" and sparse.is_traced(inputs[0]):
            return sparse.parts_of(inputs[0])
        constants = {key: arrays.constant(attr) for key, attr in attrs.items()}
        takes_object = op in ("entries", "sparse_lu_solve") and isinstance(inputs[0], Opaque)
        first = load(inputs[0].slot) if takes_object else arrays.value_of(inputs[0])
        outputs = REGISTRY[op].all(first, *map(arrays.value_of, inputs[1:]), **fixed, **constants)
        return arrays.hold(outputs[0]) if len(outputs) == 1 else tuple(map(arrays.hold, outputs))

    of_generated(helper)(Native(apply))  # type: ignore[type-var]


for _name in (
    "sum_to constant times erfcx_derivative mills mills_excess cholesky_adjoint solve solve_triangular cofactors "
    "cofactors_tangent over_gaps recurrence discrete_lyapunov"
).split():
    _operation(f"_{_name}", _name)
for _name in (
    "exprel_derivative log1p_ratio skew_ndtr gammainc_derivative betainc_derivative stdtr_derivative kve_derivative "
    "ive_derivative"
).split():
    _operation(f"_{_name}", _name)
_operation("_cholesky_adjoint_smith", "cholesky_adjoint")
for _name in [name for name, op in REGISTRY.items() if isinstance(op, SparseOp)]:
    _operation(f"_{_name}", _name)
_operation("_takahashi_smith", "takahashi")
_operation("_inverse_or_nan", "inv", quiet=True)
# Here a matrix stands for its own factors.
for _name in ("_factors", "_try_cholesky"):
    of_generated(_name)(Native(lambda matrix: matrix))  # type: ignore[type-var]
_operation("_cholesky", "cholesky")
_operation("_confirmed", "cholesky")
_operation("_factored_slogdet", "slogdet")
_operation("_factored_inverse", "inv")
_operation("_each_times", "each_times")


@of_generated("_factored_solve")
def _factored_solve(matrix: Any, sides: Any, transposed: Any = False) -> Any:
    return operation("solve", matrix.T if transposed else matrix, sides)


@of_generated("_cholesky_inverse")
def _cholesky_inverse(factor: Any) -> Any:
    half = operation("solve_triangular", factor, np.eye(len(factor)), lower=True)
    return operation("solve_triangular", factor.T, half, lower=False)


def _traces(inverse: Any, changes: Any, part: Any) -> Any:
    products = operation("each_times", changes, inverse, part=part)
    return np.tensordot(products, products, ([0, 1], [1, 0]))


@of_generated("_cholesky_curvature")
def _cholesky_curvature(factor: Any, changes: Any) -> Any:
    return _traces(_cholesky_inverse(factor), changes, "lower")


@of_generated("_factored_curvature")
def _factored_curvature(matrix: Any, changes: Any) -> Any:
    return _traces(operation("inv", matrix, quiet=True), changes, "whole")


def _conversion(helper: str, kind: str) -> None:
    def convert(x: Held, label: str, ndim: Held, length: Held = None) -> Held:
        value = arrays.value_of(x)
        if value.rank != ndim.literal or (kind != "float" and value.kind == "float"):
            raise TypeMismatch(f"the generated module needs {label} to be {kind}s in {ndim.literal} dimensions")
        return arrays.as_array(x) if value.kind == kind else arrays.hold(as_kind(value, kind))

    of_generated(helper)(Native(convert))  # type: ignore[type-var]


def _stacked(items: Held, *_: Held) -> Held:
    return arrays.hold(arrays.value_of(lists.copied(items)))


def _same_length(*things: Held) -> Held:
    values = [arrays.value_of(thing) for thing in things]
    (length,) = shape_of(functools.reduce(operator.add, (arange(shape_of(value)[0]) for value in values)))
    return tuple(arrays.hold(BROADCAST(value, length, *shape_of(value)[1:])) for value in values)


def _assume(condition: Held) -> None:
    errors.require(operators.truth(condition), ValueError, "sizes differ")


_conversion("_floats", "float")
_conversion("_integers", "int")
_conversion("_booleans", "bool")
of_generated("_stacked")(Native(_stacked))  # type: ignore[type-var]
of_generated("_same_length")(Native(_same_length))  # type: ignore[type-var]
of_generated("_check_finite")(Native(lambda x: REGISTRY["check_finite"].all(arrays.value_of(x))))  # type: ignore[type-var]
# The objective around the module has checkpoints of its own.
of_generated("_memory_budget")(Native(lambda: literal(1.0)))  # type: ignore[type-var]
of_generated("_bytes_in")(Native(lambda *_: literal(0.0)))  # type: ignore[type-var]
of_generated("_assume")(Native(_assume))  # type: ignore[type-var]
