"""A match statement as the if statements that it stands for."""

import ast
import functools

from adgen.tracing.context import refusal


def _test(pattern: ast.pattern, subject: ast.expr) -> ast.expr:
    if isinstance(pattern, ast.MatchValue):
        return ast.Compare(subject, [ast.Eq()], [pattern.value])
    if isinstance(pattern, ast.MatchSingleton):
        return ast.Compare(subject, [ast.Is()], [ast.Constant(pattern.value)])
    if isinstance(pattern, ast.MatchOr):
        return ast.BoolOp(ast.Or(), [_test(option, subject) for option in pattern.patterns])
    if isinstance(pattern, ast.MatchAs) and not pattern.name:
        return ast.Constant(True)
    if isinstance(pattern, ast.MatchSequence) and isinstance(subject, ast.Tuple):
        if len(subject.elts) == len(pattern.patterns):
            return ast.BoolOp(ast.And(), list(map(_test, pattern.patterns, subject.elts)))
    raise refusal("adgen matches values only, and captures no names", "Write this with if and elif.")


@functools.lru_cache(maxsize=256)
def as_branches(node: ast.Match) -> list[ast.stmt]:
    if any(isinstance(part, ast.Call) for part in ast.walk(node.subject)):
        raise refusal("adgen cannot match on the result of a call", "Assign it to a name first.")
    branches: list[ast.stmt] = []
    for case in reversed(node.cases):
        test = _test(case.pattern, node.subject)
        test = ast.BoolOp(ast.And(), [test, case.guard]) if case.guard else test
        is_default = isinstance(test, ast.Constant)
        branches = (
            case.body
            if is_default
            else [ast.fix_missing_locations(ast.copy_location(ast.If(test, case.body, branches), case.pattern))]
        )
    return branches
