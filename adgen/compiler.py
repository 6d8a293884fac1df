"""The whole way from a function to the files of its module."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adgen import toolchain
from adgen.derive import SCALAR_FUNCTIONS, VECTOR_FUNCTIONS, Derivatives, Modes, costs, modes_for
from adgen.derive.checkpoints import within_budget
from adgen.emit.header import header_lines
from adgen.emit.module import write_module
from adgen.emit.program import Function, Program
from adgen.errors import AdgenError
from adgen.limits import room_for_tapes
from adgen.simplify import simplify
from adgen.simplify.batching import batch_loops
from adgen.simplify.dense import with_matrix_identities
from adgen.simplify.fission import split_data_loops
from adgen.simplify.rows import align_rows
from adgen.simplify.sizes import specialise
from adgen.simplify.staging import split
from adgen.simplify.widening import widen_integers
from adgen.simplify.zeros import mask_constant_zeros
from adgen.tape import Block, Value
from adgen.tape.control import IF
from adgen.tape.verify import verify
from adgen.tracing import Tape, record

_CHOICES = {"mode": ("auto", "reverse", "forward"), "backend": ("auto", "numpy", "c"), "cholesky": ("blocked", "smith")}
_SMITH = {"_cholesky_adjoint": "_cholesky_adjoint_smith", "_takahashi": "_takahashi_smith"}
_FIRST_ORDER = ("value", "value_and_gradient", "value_and_jacobian", "jvp", "vjp")


@dataclass
class Generated:
    files: dict[str, bytes]  # by suffix; the module finds the others from its own path
    notices: list[str]
    frozen: list[str]
    program: Program

    @property
    def wrt(self) -> tuple[str, ...]:
        return self.program.wrt

    @property
    def is_vector(self) -> bool:
        return self.program.is_vector


def traced(function: Callable[..., Any], example: Sequence[Any], wrt: Sequence[str] | None = None) -> Tape:
    tape = record(function, example, wrt)
    with room_for_tapes():
        tape.block = simplify(tape.block)
    return tape


def staged(tape: Tape, keeps_factors: bool = False) -> tuple[Block, Block]:
    """The work on the data alone, and the rest, which is differentiated."""
    block = tape.block if tape.kinds_matter else widen_integers(tape.block)
    return split(with_matrix_identities(simplify(mask_constant_zeros(split_data_loops(block))), keeps_factors))


def generate(
    function: Callable[..., Any],
    example: Sequence[Any],
    *,
    mode: str = "auto",
    backend: str = "auto",
    wrt: Sequence[str] | None = None,
    cholesky: str = "blocked",
    source: Path | None = None,
    command: str | None = None,
    is_read: bool = True,
    for_one_fit: bool = False,
    only: Sequence[str] | None = None,
) -> Generated:
    """A module `for_one_fit` gets C kernels only where they can repay their build.

    `only` lists the functions to derive, where the others would be derived in vain.
    """
    for option, chosen in (("mode", mode), ("backend", backend), ("cholesky", cholesky)):
        if chosen not in _CHOICES[option]:
            raise AdgenError(f"there is no {option} {chosen!r}", None, f"Choose from {', '.join(_CHOICES[option])}.")
    if backend == "c" and not toolchain.has_compiler():
        remedy = "Install one (or `pip install ziglang`), set CC to one that works, or use the numpy backend."
        raise AdgenError("the c backend needs a C compiler, and none was found", None, remedy)
    tape = traced(function, example, wrt)
    with room_for_tapes():
        prepare, core = staged(tape, keeps_factors=cholesky == "smith")
        modes = modes_for(core, mode)
        prepare, core = align_rows(prepare, core)
        if for_one_fit and backend == "auto" and not costs.repays_kernels(core):
            backend = "numpy"
        variants = {} if backend == "numpy" else _for_c(tape, prepare, core, modes)
        notices = list(tape.notices)
        names = VECTOR_FUNCTIONS if core.results[0].rank else SCALAR_FUNCTIONS
        derivatives = {"": Derivatives(core, modes)} | variants
        program = Program(
            name=tape.name,
            arguments=tape.arguments,
            wrt=tape.wrt,
            is_vector=core.results[0].rank > 0,
            is_scalar_input=len(core.results) == 2 and not core.results[1].rank,
            prepare=prepare,
            functions=[
                _function(name, derivatives, notices) if only is None or name in only else _left_out(name, derivatives)
                for name in names
            ],
            header=header_lines(function, tape.name, source, command),
            main_file=tape.file,
            respellings=_SMITH if cholesky == "smith" else {},
        )
        files, held_back = write_module(program, is_read)
    notices += [f"{origin.file}:{origin.line}: this line keeps its loop in Python" for origin in held_back]
    return Generated(files, list(dict.fromkeys(notices)), tape.frozen, program)


def _for_c(tape: Tape, prepare: Block, core: Block, modes: Modes) -> dict[str, Derivatives]:
    """A version for the example's small sizes and default options, and one for any."""
    defaults = {one.name: one.default_count for one in tape.arguments if one.default_count is not None}
    options: dict[Value, Any] = {}
    for value, param in zip(prepare.results, core.params[1:]):
        if (node := value.made_by("conform")) and (name := node.inputs[0].name) in defaults and not node.inputs[0].node:
            options[param] = defaults[name]
    versions = {}
    if sized := specialise(core, options, True):
        batched = batch_loops(sized, costs.is_long)
        before, after = (sum(node.op is IF for node in block.walk()) for block in (sized, batched))
        versions["sized"] = Derivatives(batched, modes, True, runs_both_sides=after < before)
    if general := specialise(core, {}, False):
        versions["general"] = Derivatives(general, modes, True)
    return versions


def _function(name: str, derivatives: dict[str, Derivatives], notices: list[str]) -> Function:
    method = derivatives[""].method(name)
    try:
        tapes = {variant: one.tape(name) for variant, one in derivatives.items()}
    except AdgenError as error:
        if name in _FIRST_ORDER:
            raise
        reason = f"there are no second derivatives: {str(error).splitlines()[0]}"
        notices.append(reason)
        return Function(name, method, None, refusal=reason)
    readable, for_c = within_budget(tapes.pop(""), tapes)
    for tape in (readable, *for_c.values()):
        verify(tape)
    return Function(name, method, readable, for_c)


def _left_out(name: str, derivatives: dict[str, Derivatives]) -> Function:
    return Function(name, derivatives[""].method(name), None, refusal=f"this module was generated without {name}")
