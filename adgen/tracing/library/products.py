"""Products of arrays, all as contractions of two."""

import ast
import string
from collections import Counter

from adgen.ops.elementwise import broadcast_shapes
from adgen.ops.indexing import getitem
from adgen.ops.products import contract
from adgen.ops.reductions import sum_over
from adgen.ops.shaping import BROADCAST, flatten, transpose
from adgen.ops.sizes import arange, shape_of, size_value
from adgen.tape import TypeMismatch, Value, literal
from adgen.tracing import arrays, labels, operators
from adgen.tracing.held import Held
from adgen.tracing.library import native

Term = tuple[str, Value]

native("numpy.matmul", "numpy.linalg.matmul")(lambda a, b, /: labels.product(operators.matmul, a, b))
native("numpy.outer")(lambda a, b: arrays.hold(contract("i,j->ij", *(_vector(x) for x in (a, b)))))


def _vector(held: Held) -> Value:
    value = arrays.value_of(held)
    return value if value.rank == 1 else flatten(value)


def _tensor_product(a: Value, b: Value, first: list[int], second: list[int]) -> Held:
    left = string.ascii_lowercase[: a.rank]
    right = [string.ascii_uppercase[axis] for axis in range(b.rank)]
    for one, other in zip(first, second, strict=True):
        right[other] = left[one]
    result = [letter for letter in [*left, *right] if letter not in left or letter not in right]
    return arrays.hold(contract(f"{left},{''.join(right)}->{''.join(result)}", a, b))


@native("numpy.dot")
def dot(a: Held, b: Held) -> Held:
    x, y = arrays.value_of(a), arrays.value_of(b)
    return _tensor_product(x, y, [-1], [max(y.rank - 2, 0)]) if x.rank and y.rank else arrays.hold(x * y)


@native("numpy.inner")
def inner(a: Held, b: Held, /) -> Held:
    x, y = arrays.value_of(a), arrays.value_of(b)
    return _tensor_product(x, y, [-1], [-1]) if x.rank and y.rank else operators.binary(ast.Mult, a, b)


@native("numpy.tensordot")
def tensordot(a: Held, b: Held, axes: Held = literal(2)) -> Held:  # noqa: B008
    given = arrays.constant(axes, "the axes")
    sides = (range(-given, 0), range(given)) if isinstance(given, int) else given
    first, second = ([side] if isinstance(side, int) else list(side) for side in sides)
    return _tensor_product(arrays.value_of(a), arrays.value_of(b), first, second)


def _without_repeats(letters: str, value: Value) -> Term:
    """Take the diagonal for each letter that occurs twice."""
    while repeated := next((letter for letter in letters if letters.count(letter) > 1), None):
        axes = [axis for axis, letter in enumerate(letters) if letter == repeated]
        value = transpose(value, [*axes, *(axis for axis in range(value.rank) if axis not in axes)])
        value = getitem(value, [arange(size_value(value.shape[0]))] * len(axes))
        letters = repeated + letters.replace(repeated, "")
    return letters, value


def _keeping(term: Term, needed: str) -> Term:
    letters, value = term
    axes = [axis for axis, letter in enumerate(letters) if letter not in needed]
    return "".join(letter for letter in letters if letter in needed), sum_over(value, axes) if axes else value


def _spelled_out(spec: str, values: list[Value]) -> tuple[list[Term], str]:
    """The terms and the result's letters, with letters for each ellipsis."""
    inputs, arrow, result = spec.replace(" ", "").partition("->")
    texts = inputs.split(",")
    if len(texts) != len(values):
        raise TypeMismatch(f"this einsum names {len(texts)} operands and has {len(values)}")
    counts = [value.rank - len(text.replace("...", "")) for text, value in zip(texts, values)]
    if any(count < 0 or (count and "..." not in text) for count, text in zip(counts, texts)):
        raise TypeMismatch("the subscripts of this einsum do not match the dimensions of its operands")
    spare = "".join(letter for letter in string.ascii_letters if letter not in spec)[: max(counts)]
    if not arrow:
        result = "..." + "".join(sorted(k for k, count in Counter(inputs).items() if k.isalpha() and count == 1))
    terms = [
        (text.replace("...", spare[len(spare) - count :]), value) for text, count, value in zip(texts, counts, values)
    ]
    return terms, result.replace("...", spare)


def _stretched(terms: list[Term]) -> list[Term]:
    """einsum broadcasts an axis of length 1."""

    def size(letter: str, own: Value) -> Value:
        dims = [(dim,) for letters, value in terms for other, dim in zip(letters, value.shape) if other == letter]
        return size_value(broadcast_shapes(dims, trusted=True)[0]) if own.literal == 1 else own

    return [(letters, BROADCAST(value, *map(size, letters, shape_of(value)))) for letters, value in terms]


@native("numpy.einsum")
def einsum(spec: Held, /, *operands: Held, optimize: Held = None) -> Held:
    if not isinstance(spec, str):
        raise TypeMismatch("adgen takes einsum's subscripts as a string")
    terms, result = _spelled_out(spec, [arrays.value_of(operand) for operand in operands])
    terms = _stretched([_without_repeats(*term) for term in terms])
    while len(terms) > 1:
        # The partner that shares most letters with the first term leaves the smallest product.
        first = terms.pop(0)
        second = terms.pop(max(range(len(terms)), key=lambda k: len(set(terms[k][0]) & set(first[0]))))
        later = result + "".join(letters for letters, _ in terms)
        (left, a), (right, b) = _keeping(first, later + second[0]), _keeping(second, later + first[0])
        kept = "".join(letter for letter in dict.fromkeys(left + right) if letter in later)
        terms.insert(0, (kept, contract(f"{left},{right}->{kept}", a, b)))
    letters, value = _keeping(terms[0], result)
    product = transpose(value, [letters.index(letter) for letter in result])
    return arrays.may_share(product, operands[0]) if len(operands) == 1 else arrays.hold(product)
