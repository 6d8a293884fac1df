"""Where sparse data meet the parameters, and take the form of library/sparse_matrices.py. Alone they stay SciPy's."""

import ast
import sys

import numpy as np

from adgen.errors import AdgenError
from adgen.ops.sparse import ENTRIES
from adgen.tape import Value, literal
from adgen.tracing import arrays, attributes, calls, operators, passive
from adgen.tracing.activity import is_varied
from adgen.tracing.context import load, overwrite, peek, refusal, tracer
from adgen.tracing.held import Array, Held, Instance, Opaque, Poison
from adgen.tracing.sources import is_users

ASSEMBLE = "Make a new one from its values and indices, as in scipy.sparse.coo_array((values, (rows, columns)), shape)."


def refused(problem: str) -> AdgenError:
    return refusal(problem, "Write it with the operations in docs/sparse.md, or use .toarray() of a small matrix.")


def is_traced(held: Held) -> bool:
    return isinstance(held, Instance) and getattr(held.type, "is_sparse", False)


def is_data(held: Held) -> bool:
    library = sys.modules.get("scipy.sparse")
    return library is not None and isinstance(held, Opaque) and library.issparse(passive.example(held))


def is_sparse(held: Held) -> bool:
    return is_traced(held) or is_data(held)


def method_for(function: Held) -> str | None:
    """The method to which a function hands a sparse matrix."""
    known = ((np.sum, "sum"), (np.transpose, "transpose"), (abs, "__abs__"))
    return next((method for candidate, method in known if function is candidate), None)


def meet(a: Held, b: Held) -> bool:
    if any(isinstance(held, Instance) and is_users(held.type) for held in (a, b)):
        return False  # their own operators apply
    return is_traced(a) or is_traced(b) or (is_varied((a, b)) and (is_data(a) or is_data(b)))


def traced(held: Held) -> Held:
    """Sparse data in the traced form; anything else as it is."""
    from adgen.tracing.library.sparse_matrices import from_data

    if not is_data(held):
        return held
    example, source = passive.example(held), load(held.slot)
    if example.ndim != 2 or example.dtype.kind == "c":
        raise refused("a sparse matrix that meets the parameters must be real, and have two dimensions")
    name = source.name or held.slot.name
    parts = ENTRIES.all(source, label=name or "a sparse matrix")
    for part, word in zip(parts, ("rows", "columns", "values", "height", "width")):
        part.suggest(f"{name}_{word}" if name else word)
    family = "array" if isinstance(example, sys.modules["scipy.sparse"].sparray) else "matrix"
    rows, columns, values, *shape = map(arrays.hold, parts)
    values.slot.link(held.slot)
    return calls.call(from_data, (held, family, rows, columns, values, *shape), {})


def is_instance(held: Instance, kinds: Held) -> Value | None:
    """The answer, unless it depends on the format, which is not tracked."""
    library = sys.modules["scipy.sparse"]
    if kinds is library.sparray or kinds is library.spmatrix:
        is_array = calls.call(attributes.attribute(held, "_is_array"), (), {})
        return is_array if kinds is library.sparray else ~is_array
    families = (library.sparray, library.spmatrix)
    classes = [kind for family in families for kind in family.__subclasses__()]
    return None if any(issubclass(kind, kinds) for kind in classes) else literal(False)


def parts_of(held: Instance) -> tuple:
    """What `ENTRIES` gives for data."""
    content = load(held.slot)
    return content["_rows"], content["_columns"], content["_values"], *content["_shape"]


def name_parts(held: Instance, name: str) -> None:
    """For the generated code: the vectors of a matrix or a factor take the name of the user's variable."""
    for attribute, spelling in getattr(held.type, "names_of_parts", {}).items():
        if isinstance(part := load(held.slot).get(attribute), Array) and isinstance(value := peek(part.slot), Value):
            while value.name in (None, attribute[1:]):
                value.name = spelling.format(name)
                if not (update := value.made_by("add_at")):
                    break
                value = update.inputs[0]


def binary(kind: type, a: Held, b: Held) -> Held:
    symbol, method, _ = operators.OPERATORS[kind]
    owner, other, name = (a, b, f"__{method}__") if is_sparse(a) else (b, a, f"__r{method}__")
    owner = traced(owner)
    if not hasattr(getattr(owner.type, name, None), "__code__"):
        raise refused(f"adgen cannot differentiate this use of {symbol} with a sparse matrix")
    return calls.call(attributes.attribute(owner, name), (traced(other),), {})


def in_place(kind: type, target: Held, operand: Held) -> Held:
    """Whether SciPy changes the old matrix depends on its format, so other names for it can no longer be read."""
    symbol, origin = operators.OPERATORS[kind][0], tracer().origin
    if isinstance(target, Array):
        raise refused(f"adgen cannot follow {symbol}= of a sparse matrix into an array")
    result = operators.binary(kind, target, operand)
    reason = f"line {origin.line if origin else '?'} may or may not have changed this sparse matrix in place"
    poison, scales = Poison(reason, f"Write A = A {symbol} B there."), kind in (ast.Mult, ast.Div)
    if is_traced(target) and scales:
        overwrite(load(target.slot)["_values"].slot, poison)
    elif is_traced(target) or (is_data(target) and (scales or passive.example(target).format == "lil")):
        overwrite(target.slot, poison)
    return result
