"""The files of a generated module, put together from the printers' work and the templates."""

import hashlib
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from inspect import Parameter
from typing import Any

import numpy as np

from adgen import templates
from adgen.emit import constants, signatures
from adgen.emit.names import describe
from adgen.emit.partition import KERNEL, Partition, lists_read_in_python
from adgen.emit.python import Environment, Printer
from adgen.errors import Origin
from adgen.ops.evaluate import MODULES
from adgen.tape import Block
from adgen.tracing import Argument
from adgen.tracing.spelling import is_reserved
from adgen.version import __version__

LINE_LENGTH = 120


@dataclass
class Function:
    name: str
    method: str  # "forward" or "reverse"
    tape: Block | None  # None where it cannot be derived, for the reason in `refusal`
    for_c: dict[str, Block] = field(default_factory=dict)  # tried in this order
    refusal: str = ""


@dataclass
class Program:
    name: str
    arguments: list[Argument]
    wrt: tuple[str, ...]
    value_rank: int
    is_scalar_input: bool
    prepare: Block
    functions: list[Function]
    header: list[str]
    main_file: str | None
    respellings: dict[str, str]


def _formatted(source: str) -> str:
    import black

    return black.format_str(source, mode=black.Mode(line_length=LINE_LENGTH, magic_trailing_comma=False))


def _import_blocks(lines: Iterable[str]) -> list[list[str]]:
    """The standard library's, then the others', each in isort's order."""
    merged: dict[str, set[str]] = {}
    plain = set()
    for line in lines:
        if (match := re.fullmatch(r"from (\S+) import (\w+)", line)) is None:
            plain.add(line)
        else:
            merged.setdefault(match[1], set()).add(match[2])
    plain |= {f"from {module} import {', '.join(sorted(names))}" for module, names in merged.items()}
    ordered = sorted(plain, key=lambda line: (line.startswith("from"), line.split()[1].lower(), line))
    is_standard = [line.split()[1].partition(".")[0] in sys.stdlib_module_names for line in ordered]
    return [[line for line, standard in zip(ordered, is_standard) if standard == wanted] for wanted in (True, False)]


def _imports_for(names: Iterable[str]) -> list[str]:
    known = {
        "Any": "from typing import Any", "ArrayLike": "from numpy.typing import ArrayLike", "Path": "from pathlib import Path",
        "SimpleNamespace": "from types import SimpleNamespace", "Callable": "from collections.abc import Callable",
        "np": "import numpy as np", "NamedTuple": "from typing import NamedTuple",
        **{name: f"import {name}" for name in ("copy", "math", "functools", "runpy", "warnings", "os")},
        **{name: f"from scipy import {name}" for name, module in MODULES.items() if module.startswith("scipy.")},
    }  # fmt: skip
    return [known[name] for name in names if name in known]


def _globals_read(source: str) -> set[str]:
    """The names that a piece of a module reads at its top level or as globals."""
    import symtable

    def visit(table: Any) -> set[str]:
        own = {s.get_name() for s in table.get_symbols() if s.is_referenced() and (s.is_global() or table.get_type() == "module")}
        return own.union(*map(visit, table.get_children()))

    return visit(symtable.symtable(source, "<module>", "exec"))


class ModuleWriter:
    def __init__(self, program: Program) -> None:
        self.program, self.arguments = program, program.arguments
        directions = {signatures.free_name(name, program.arguments) for name in "vw"}
        self.environment = Environment(frozenset({argument.name for argument in program.arguments} | directions), program.respellings)
        tapes = [program.prepare, *(function.tape for function in program.functions if function.tape)]
        names = [name for tape in tapes for node in tape.walk() for name in node.attrs.get("names", ())]
        names += [name for argument in program.arguments for name in argument.names]
        self.environment.globals.update(dict.fromkeys(names))
        self.environment.taken = set(constants.closure(names)) | {name for name in map(str, self._constant_names(tapes)) if is_reserved(name)}
        self.held_back: dict[Origin, None] = {}

    @staticmethod
    def _constant_names(tapes: Sequence[Block]) -> set[str | None]:
        return {value.name for tape in tapes for node in tape.walk() for value in node.inputs if value.is_literal}

    def _body(self, name: str, tape: Block, comments: str | None) -> list[str]:
        printer = Printer(tape, self.environment, comments, self.program.main_file)
        arguments = signatures.with_direction(name, self.arguments)
        own = [arguments[0].name, *([arguments[1].name] if name in signatures.DIRECTIONS else [])]
        prepared, taken = [], set(own)
        printer.names.hints.update(zip(tape.params[1:], map(describe, self.program.prepare.results)))
        for param in tape.params[1 : 1 + len(self.program.prepare.results)]:
            is_read = printer.inlining.is_read(param)
            prepared.append(printer.names.choose(param, taken, param.name if param.name in self.environment.arguments else None) if is_read else "_")
            taken.add(prepared[-1])
        lines = printer.body([own[0], *prepared, *own[1:]])
        if len(arguments) == len(own):
            return lines
        call = f"_prepare({', '.join(argument.name for argument in self.arguments[1:])})"
        return [f"    {', '.join(prepared)}{',' * (len(prepared) == 1)} = {call}" if prepared else f"    {call}", *lines]

    def _function(self, function: Function) -> dict[str, Any]:
        if function.tape is None:
            body = [f"    raise {self.environment.name('NotImplementedError')}({function.refusal!r})"]
        else:
            has_sweep = any(node.backward for node in function.tape.walk())
            body = self._body(function.name, function.tape, None if function.name == "value" else "backward" if has_sweep else "all")
        return {"signature": self._signature(function.name), "body": "\n".join(body), "method": function.method}

    def _signature(self, name: str) -> str:
        return signatures.declared(signatures.with_direction(name, self.arguments))

    def _drivers(self) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """For each function and each variant: the Python between its kernels, and the kernels."""
        drivers, kernels = [], []
        for function in self.program.functions:
            for variant, tape in function.for_c.items():
                name = f"{function.name}_{variant}"
                partition = Partition(name)
                block = partition.split(tape)
                self.held_back.update(dict.fromkeys(partition.held_back))
                if not partition.kernels:
                    break
                as_lists = lists_read_in_python(block)
                for node in (node for node in block.walk() if node.op is KERNEL):
                    unpacked = [position for position, output in enumerate(node.outputs) if output in as_lists]
                    kernels.append({"section": name.upper(), "unpacked": unpacked, **vars(node.attrs["kernel"])})
                body = "\n".join(self._body(function.name, block, None))
                drivers.append({"function": function.name, "name": name, "signature": self._signature(function.name), "body": body})
        return drivers, kernels

    def _bind(self) -> dict[str, Any]:
        data = self.arguments[1:]
        token = signatures.free_name("prepared", self.arguments)
        # The prepared data takes the place of the first data argument, and the others are not read.
        fillers = [token, *["None"] * (len(data) - 1)][: len(data)]
        calls = {}
        for name in self._public_names():
            arguments = signatures.with_direction(name, self.arguments)
            own = [argument.name for argument in arguments[: len(arguments) - len(data)]]
            calls[name] = f"lambda {', '.join(own)}: {self.environment.name(name)}({signatures.passed(arguments, [*own, *fillers])})"
        first = data[0].name + ("[0]" if data[0].kind is Parameter.VAR_POSITIONAL else "") if data else None
        is_prepared = f"{self.environment.name('isinstance')}({first}, _Prepared)" if data else None
        return {
            "signature": signatures.declared(data), "token": token, "calls": calls, "names": ", ".join(argument.name for argument in data),
            "first": first, "test": f"{data[0].name} and {is_prepared}" if first and first.endswith("]") else is_prepared,
            "deepcopy": f"{self.environment.name('copy')}.deepcopy" if data else None, "namespace": self.environment.name("SimpleNamespace"),
            "plain_signature": ", ".join(f"{argument.name}: Any" for argument in data),
        }  # fmt: skip

    def _public_names(self) -> list[str]:
        if self.program.value_rank:
            return ["value", "jacobian", "value_and_jacobian", "weighted_hessian", "jvp", "vjp"]
        return ["value", "gradient", "value_and_gradient", "hessian", "value_gradient_hessian", "hvp"]

    def _prepare(self) -> str:
        printer = Printer(self.program.prepare, self.environment, None, None, fresh_results=False)
        return "\n".join(printer.body([argument.name for argument in self.arguments[1:]], as_tuple=True))

    def files(self) -> dict[str, bytes]:
        program, environment = self.program, self.environment
        functions = {function.name: self._function(function) for function in program.functions}
        context = {
            "program": program, "functions": functions, "bind": self._bind(), "prepare": self._prepare(),
            "signature": signatures.declared(self.arguments), "passed": signatures.passed(self.arguments),
            "value_type": "np.ndarray" if program.value_rank else "float", "reach": environment.name,
            "slope_type": "float" if program.is_scalar_input else "np.ndarray",
            "wrt": ", ".join(program.wrt), "v": signatures.free_name("v", self.arguments), "w": signatures.free_name("w", self.arguments),
        }  # fmt: skip
        interface = templates.render("vector.py.jinja" if program.value_rank else "scalar.py.jinja", **context)
        interface += templates.render("bind.py.jinja", **context)
        drivers, kernels = self._drivers()
        defined = constants.define(environment.globals)
        files = self._side_files(drivers, kernels, defined)
        fingerprint = hashlib.sha256(b"".join([interface.encode(), *files.values(), constants.archive(defined.stored)])).hexdigest()[:16]
        files = {suffix: content.replace(b"@FINGERPRINT@", fingerprint.encode()) for suffix, content in files.items()}
        if defined.stored:
            files[".npz"] = constants.archive({"generated_by_adgen": np.array(fingerprint), **defined.stored})
        numbers = [f"{name} = {value.literal!r}" for value, name in environment.constants.items()]
        aliases = [f"{alias} = {name}" for name, alias in environment.aliases.items()]
        interface = _formatted(interface).rstrip()
        frame = {"interface": interface, "has_kernels": bool(kernels), "has_stored": bool(defined.stored), "fingerprint": fingerprint}
        frame |= {"data": [_formatted(line).rstrip() for line in numbers + defined.data], "sources": [_formatted(source).rstrip() for source in defined.sources], "aliases": aliases}
        read = _globals_read(templates.render("module.py.jinja", helpers=[], **frame))
        body = templates.render("module.py.jinja", helpers=templates.helpers_for(read), **frame)
        imports = _import_blocks([*defined.imports, *_imports_for(_globals_read(body))])
        head = templates.render("header.py.jinja", program=program, version=__version__, imports=imports, wrt=context["wrt"])
        return {".py": (head + body).encode(), **files}

    def _side_files(self, drivers: list[dict[str, Any]], kernels: list[dict[str, Any]], defined: constants.Definitions) -> dict[str, bytes]:
        if not kernels:
            return {}
        runtime = [path.read_text(encoding="utf-8") for path in sorted((templates.FOLDER / "runtime").glob("*.h"))]
        sections: dict[str, list] = {}
        for kernel in kernels:
            sections.setdefault(kernel["section"], []).append(kernel)
        source = templates.render("kernels.c.jinja", version=__version__, runtime=runtime, sections=sections)
        variants: dict[str, list[str]] = {}
        for driver in drivers:
            variants.setdefault(driver["function"], []).append(driver["name"])
        body = templates.render("drivers.py.jinja", drivers=drivers, kernels=kernels, variants=variants, helpers=[])
        helpers = templates.helpers_for(_globals_read(body))
        body = templates.render("drivers.py.jinja", drivers=drivers, kernels=kernels, variants=variants, helpers=helpers)
        lines, parts = _imports_for(_globals_read(body)), []
        for name in ("loader.py", "kernels.py"):
            own_imports, code = templates.imports_and_code(name)
            lines, parts = lines + own_imports, [*parts, code]
        head = templates.render("kernels_header.py.jinja", version=__version__, imports=_import_blocks(lines))
        return {".c": source.encode(), ".kernels.py": "\n\n".join([head, *parts, body]).encode()}


