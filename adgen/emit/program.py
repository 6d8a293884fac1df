"""What the emitters are given: the tapes of a module's functions, and the facts about their arguments."""

from dataclasses import dataclass, field

from adgen.tape import Block
from adgen.tracing import Argument


@dataclass
class Function:
    name: str
    method: str  # "forward" or "reverse"
    tape: Block | None  # None where it cannot be derived, for the reason in `refusal`
    for_c: dict[str, Block] = field(default_factory=dict)  # tried in this order
    refusal: str = ""


@dataclass
class Program:
    """A function's tape takes the first argument, the results of `prepare`, and its direction if it has one."""

    name: str
    arguments: list[Argument]
    wrt: tuple[str, ...]
    is_vector: bool
    is_scalar_input: bool
    prepare: Block
    functions: list[Function]
    header: list[str]
    main_file: str | None
    respellings: dict[str, str]
