"""The two files beside a module that runs on C: the kernels, and the Python that builds and calls them."""

import re
from collections import defaultdict
from typing import Any

from adgen import templates
from adgen.emit.imports import globals_read, import_blocks
from adgen.emit.interface import Interface
from adgen.emit.partition import KERNEL, Partition, lists_read_in_python
from adgen.errors import Origin
from adgen.ops.host import CONFORM
from adgen.version import __version__

FINGERPRINT = "@FINGERPRINT@"  # stands for the hash of all the files until that is known


class Drivers:
    """A driver is the Python between the kernels of one variant of one function."""

    def __init__(self, interface: Interface) -> None:
        self.held_back: list[Origin] = []
        self._wants_c = any(function.for_c for function in interface.program.functions)
        self._drivers: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._kernels: dict[str, list[dict[str, Any]]] = defaultdict(list)
        for function in interface.program.functions:
            for variant, tape in function.for_c.items():
                partition = Partition(f"{function.name}_{variant}")
                block = partition.split(tape)
                self.held_back += partition.held_back
                as_lists = lists_read_in_python(block)
                for node in (node for node in block.walk() if node.op is KERNEL):
                    unpacked = [position for position, output in enumerate(node.outputs) if output in as_lists]
                    self._kernels[partition.name.upper()].append({**vars(node.attrs["kernel"]), "unpacked": unpacked})
                if partition.kernels:
                    signature, body = interface.signature(function.name), interface.body(function.name, block)
                    steps = (*interface.program.prepare.nodes, *block.nodes)
                    computes = any(node.op not in (KERNEL, CONFORM) for node in steps)
                    driver = {"name": partition.name, "signature": signature, "body": body, "computes": computes}
                    self._drivers[function.name].append(driver)

    def files(self, shared: list[str], factorises: bool) -> dict[str, str]:
        """`shared` has the helpers that the module defines, which the drivers find among its globals."""
        if not self._kernels and not (factorises and self._wants_c):
            return {}
        supernodal = templates.supernodal_source() if factorises else ""
        return {".c": self._c() + supernodal, ".kernels.py": self._python(shared, factorises)}

    def _c(self) -> str:
        context = {"version": __version__, "fingerprint": FINGERPRINT, "sections": self._kernels}
        code = re.sub(r"/\*.*?\*/", "", templates.render("kernels.c.jinja", runtime=[], **context), flags=re.DOTALL)
        return templates.render("kernels.c.jinja", runtime=templates.runtime_for(code), **context)

    def _python(self, shared: list[str], factorises: bool) -> str:
        context = {"drivers": self._drivers, "sections": self._kernels, "factorises": factorises}
        helpers = templates.helpers_for(globals_read(templates.render("drivers.py.jinja", helpers=[], **context)))
        body = templates.render("drivers.py.jinja", helpers=[one for one in helpers if one not in shared], **context)
        pasted = ["loader.py", "kernels.py", *(["supernodal.py"] if factorises else [])]
        imports, parts = zip(*map(templates.imports_and_code, pasted))
        blocks = import_blocks(body, [line for lines in imports for line in lines])
        head = templates.render("kernels_header.py.jinja", version=__version__, fingerprint=FINGERPRINT, imports=blocks)
        return "\n\n".join([head, *parts, body])
