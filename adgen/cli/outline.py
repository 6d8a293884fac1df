"""What the text of the user's file says about its functions, before any of it runs."""

import ast
from collections import Counter
from collections.abc import Iterable, Iterator

OPTIMIZERS = frozenset(
    "basinhopping brent brute curve_fit differential_evolution direct dual_annealing fmin fmin_bfgs fmin_cg "
    "fmin_cobyla fmin_l_bfgs_b fmin_ncg fmin_powell fmin_slsqp fmin_tnc fminbound golden least_squares leastsq "
    "minimize minimize_scalar shgo".split()
)
FUNCTION_KEYWORDS = ("fun", "func", "f")


class Outline:
    def __init__(self, tree: ast.Module) -> None:
        self.tree = tree
        top = list(_scope(tree.body))
        self.functions = {name: node for node in top if (name := _function_name(node))}
        self.globals = {name for node in top if (name := _bound_name(node))}
        unguarded = _scope(node for node in tree.body if not _is_main_guard(node))
        self.importable = {name for node in unguarded if (name := _bound_name(node))}
        self.has_example = "example" in self.importable and (
            "example" in self.functions or any(isinstance(n, ast.alias) and _bound_name(n) == "example" for n in top)
        )
        self.nested = {
            name
            for outer in ast.walk(tree)
            if isinstance(outer, ast.FunctionDef)
            for node in _scope(outer.body)
            if isinstance(node, ast.FunctionDef) and (name := node.name)
        }

    def uncalled(self) -> list[str]:
        """The top-level functions that no other uses, `example` and `main` aside."""
        helpers = {name: node for name, node in self.functions.items() if name not in ("example", "main")}
        used = {name for user, node in helpers.items() for name in _globals_read(node) if name != user}
        roots = [name for name in helpers if name not in used]
        # What example() calls makes data; what main() calls may be either, and data need no parameters.
        makers = _globals_read(self.functions["example"]) if "example" in self.functions else set()
        likely = [name for name in roots if name not in makers and _takes_arguments(helpers[name])]
        return likely or [name for name in roots if _takes_arguments(helpers[name])]

    def optimized(self) -> dict[str, ast.expr]:
        """The different expressions that the file hands to SciPy's optimizers, by their text."""
        imported: dict[str, str] = {}
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Import):
                imported |= {alias.asname: alias.name for alias in node.names if alias.asname}
            elif isinstance(node, ast.ImportFrom):
                imported |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
                if node.module == "scipy.optimize" and node.names[0].name == "*":
                    imported |= {name: f"scipy.optimize.{name}" for name in OPTIMIZERS}
        handed: dict[str, ast.expr] = {}
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name | ast.Attribute):
                head, *rest = ast.unparse(node.func).split(".")
                package, _, name = ".".join([imported.get(head, head), *rest]).rpartition(".")
                functions = node.args[:1] or [word.value for word in node.keywords if word.arg in FUNCTION_KEYWORDS]
                if package == "scipy.optimize" and name in OPTIMIZERS and functions:
                    handed.setdefault(ast.unparse(functions[0]), functions[0])
        return handed

    def needed_by(self, names: set[str]) -> list[ast.stmt]:
        """The top-level statements that set or change `names`, and whatever those read."""
        statements = [node for node in self.tree.body if not _is_main_guard(node)]
        imported = {_bound_name(node) for node in _scope(statements) if isinstance(node, ast.alias)}
        needed = names | {"*", "annotations"}
        while True:
            kept = [node for node in statements if _changed(node, imported) & needed]
            read = {name for node in kept for name in (_globals_read if _function_name(node) else names_in)(node)}
            if read <= needed:
                return kept
            needed |= read

    def is_fixed(self, name: str) -> bool:
        """Whether `name` means one top-level function wherever it appears."""
        return name in self.functions and Counter(map(_bound_name, ast.walk(self.tree)))[name] == 1


def _scope(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """The nodes of one scope, without the insides of its functions and classes."""
    for node in nodes:
        yield node
        if not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.Lambda):
            yield from _scope(ast.iter_child_nodes(node))


def _function_name(node: ast.AST) -> str | None:
    match node:
        case ast.FunctionDef(name=name) | ast.Assign(targets=[ast.Name(id=name)], value=ast.Lambda()):
            return name
    return None


def _bound_name(node: ast.AST) -> str | None:
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.arg(arg=name):
            return name
        case ast.Name(id=name, ctx=ast.Store()):
            return name
        case ast.alias():
            return node.asname or node.name
    return None


def names_in(node: ast.AST) -> set[str]:
    return {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}


def _changed(statement: ast.stmt, imported: set[str | None]) -> set[str | None]:
    """The globals that a statement binds, writes into, or hands to a call that is made for its effect."""
    changed: set[str | None] = set()
    for node in _scope([statement]):
        changed.add(_bound_name(node))
        match node:
            case ast.Subscript(value=owner, ctx=ast.Store()) | ast.Attribute(value=owner, ctx=ast.Store()):
                changed |= names_in(owner)
            case ast.Expr(value=ast.Call(func=ast.Attribute(attr="seed") as method)):
                changed |= names_in(method)
            case ast.Expr(value=ast.Call(func=ast.Attribute() as method, args=args)):
                changed |= names_in(method) - imported
                changed |= {first.id for first in args[:1] if isinstance(first, ast.Name)}
    return changed


def _globals_read(function: ast.AST) -> set[str]:
    nodes = list(ast.walk(function))
    return {node.id for node in nodes if isinstance(node, ast.Name)} - set(map(_bound_name, nodes))


def _takes_arguments(function: ast.AST) -> bool:
    arguments = next(node for node in ast.walk(function) if isinstance(node, ast.arguments))
    return bool(arguments.posonlyargs or arguments.args or arguments.vararg)


def _is_main_guard(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and "__main__" in ast.unparse(node.test)
