"""Random programs with loops, branches, views and mutation, drawn by Hypothesis."""

from contextlib import contextmanager

from hypothesis import strategies as st

PREAMBLE = """import numpy as np


def nudge(target, amount):
    if amount > 0.4:
        target[0] = amount
        return -amount
    target *= 0.9
    return amount * target[-1]


def objective(theta, y, X, group):
    n = len(y)
    a, b, c = theta[0], theta[1] * theta[2], 0.3
    u, v, w = theta * 0.5, np.sin(theta), np.zeros(3)
    p, q = y * theta[0], np.zeros(n)
    M = np.outer(theta, v) * 0.3
    items, rows = [a], [v * 0.5]
"""
ENDING = """    total = a + b * c + np.sum(u * v) + w @ w + np.sum(np.sin(p) * y) + q @ q + np.sum(M * M.T)
    return total + np.sum(np.array(items) ** 2) + np.sum(np.sin(np.array(rows)))
"""
SCALARS, SHORT, LONG = ("a", "b", "c"), ("u", "v", "w"), ("p", "q")


class Writer:
    """Short arrays have 3 entries, long ones n (at least 4), M is 3 by 3 and X is n by 3."""

    def __init__(self, draw, length):
        self.draw, self.length, self.lines, self.depth = draw, length, [], 1
        self.short_indices, self.long_indices, self.loops = ["0", "1", "2", "-1"], ["0", "2", "-1", "n - 2"], 0

    def pick(self, *options):
        choice = self.draw(st.sampled_from(options))
        return choice() if callable(choice) else choice

    def number(self):
        return self.pick("0.37", "1.21", "-0.53", "2", "0.11")

    def i(self):
        return self.pick(*reversed(self.short_indices))

    def t(self):
        return self.pick(*reversed(self.long_indices))

    def scalar(self, depth=2):
        leaves = [
            lambda: self.pick(*SCALARS),
            lambda: f"{self.pick(*SHORT, 'theta')}[{self.i()}]",
            lambda: f"{self.pick(*LONG, 'y')}[{self.t()}]",
            lambda: f"M[{self.i()}, {self.i()}]",
            lambda: f"items[{self.pick('0', '-1', 'len(items) // 2')}]",
            lambda: f"rows[-1][{self.i()}]",
        ]

        def s():
            return self.scalar(depth - 1)

        return self.pick(*leaves) if not depth else self.pick(
            *leaves,
            lambda: f"({s()} {self.pick('+', '-', '*', '*')} {s()})",
            lambda: f"np.tanh({s()} * {s()} + {self.number()})",
            lambda: f"({s()} / (1.5 + {s()} ** 2))",
            lambda: f"np.log(1.1 + {s()} ** 2)",
            lambda: f"({s()} if {self.test()} else {self.pick(s, self.number)})",
            lambda: f"{self.pick('max', 'min')}({s()}, {self.number()})",
            lambda: f"abs({s()} - {self.number()})",
            lambda: f"np.tanh({self.short(depth - 1)} @ {self.short(depth - 1)})",
            lambda: f"np.sin(np.sum({self.long(depth - 1)}))",
            lambda: f"np.sin(np.sum({self.pick(*LONG)}[: {self.t()}]))",
            lambda: f"np.tanh(sum(x * {s()} for x in {self.pick('items', *SHORT)}))",
        )  # fmt: skip

    def short(self, depth=2):
        def view():
            return self.pick(
                *SHORT, lambda: f"{self.pick(*SHORT)}[::-1]", lambda: f"M[{self.i()}]", lambda: f"M[:, {self.i()}]",
                lambda: f"{self.pick(*LONG)}[1:4]", lambda: f"X[{self.t()}]",
            )  # fmt: skip

        def s():
            return self.short(depth - 1)

        return view() if not depth else self.pick(
            view,
            lambda: f"({s()} {self.pick('+', '-', '*')} {self.pick(s, lambda: self.scalar(depth - 1))})",
            lambda: f"np.sin({s()})",
            lambda: f"np.tanh({self.pick('M', 'M.T')} @ {s()})",
            lambda: f"np.tanh({self.long(depth - 1)} @ X)",
            lambda: f"np.array([{self.scalar(0)}, {self.number()}, {self.scalar(0)}])",
            lambda: f"np.where({s()} > {self.number()}, {s()}, {s()})",
            lambda: f"{s()}[[0, 0, 2]]",
            lambda: f"np.cumsum({s()})",
            lambda: f"rows[{self.pick('0', '-1')}].copy()",
        )  # fmt: skip

    def long(self, depth=2):
        def s():
            return self.long(depth - 1)

        return self.pick(*LONG, "y", "p[::-1]") if not depth else self.pick(
            *LONG,
            lambda: f"({s()} {self.pick('+', '-', '*')} {self.pick(s, lambda: self.scalar(depth - 1))})",
            lambda: f"np.tanh({s()})",
            lambda: f"np.sin(X @ {self.short(depth - 1)})",
            lambda: f"{self.short(depth - 1)}[group]",
            lambda: f"np.concatenate([{s()}[2:], {self.short(0)}[:2]])",
        )  # fmt: skip

    def test(self):
        def one():
            return self.pick(
                lambda: f"{self.scalar(0)} {self.pick('<', '>')} {self.number()}", lambda: f"group[{self.t()}] == 1"
            )

        return self.pick(one, one, lambda: f"({one()} {self.pick('and', 'or', 'and not')} {one()})")

    def line(self, text):
        self.lines.append("    " * self.depth + text)

    @contextmanager
    def inside(self, header, short=(), long=(), is_loop=False):
        self.line(header)
        before = self.short_indices, self.long_indices, self.loops
        self.short_indices, self.long_indices = [*before[0], *short], [*before[1], *long]
        self.depth, self.loops = self.depth + 1, self.loops + is_loop
        yield
        self.depth -= 1
        self.short_indices, self.long_indices, self.loops = before

    def assignment(self):
        store = self.pick("=", "=", "+=", "-=", "*=")

        def bounded(text):
            return f"np.tanh({text})"

        def bounded_or_plain(expression):
            return self.pick(lambda: bounded(expression()), lambda: expression(0))

        return self.pick(
            lambda: f"{self.pick(*SCALARS)} {store} {bounded(self.scalar())}",
            lambda: f"{self.pick(*SHORT)}[{self.i()}] {store} {bounded(self.scalar())}",
            lambda: f"{self.pick(*LONG)}[{self.t()}] {store} {bounded_or_plain(self.scalar)}",
            lambda: f"{self.pick(*SHORT)} {store} {bounded(self.short())}",
            lambda: f"{self.pick(*LONG)} {store} {bounded(self.long())}",
            lambda: f"{self.pick(*SHORT)} = {self.short(0)}",
            lambda: f"{self.pick(*SHORT, 'p[:3]')}[:] {self.pick('=', '+=')} {self.short(0)}",
            lambda: f"M[{self.pick(self.i, lambda: ':, ' + self.i())}] {store} {bounded_or_plain(self.short)}",
            lambda: f"M[{self.i()}][{self.i()}] {store} {bounded(self.scalar())}",
            lambda: f"M = np.sin(M @ M.T + np.outer({self.short(0)}, {self.short(0)}))",
            lambda: f"{self.pick(*LONG)}[1:] = {self.pick(*LONG)}[:-1]{self.pick('', ' * 0.7')}",
            lambda: f"{self.pick(*LONG)}[y > 0] {store} {bounded(self.scalar(0))}",
            lambda: f"{self.pick(*SHORT)}[group] = {bounded(self.long(1))}",
            lambda: f"np.add.at({self.pick(*SHORT)}, group, 0.2 * {bounded(self.long(1))})",
            lambda: self.pick("a, b = b, a", "u, v = v, u", "p, q = q, p", "a, b, c = u", "c, a = a, b"),
            lambda: f"items.append({bounded(self.scalar())})",
            lambda: f"items[{self.pick('0', '-1')}] {store} {bounded(self.scalar(1))}",
            lambda: f"rows.append({self.pick(lambda: bounded(self.short()), lambda: self.short(0) + '.copy()')})",
            lambda: f"{self.pick(*SCALARS)} = nudge({self.pick(*SHORT, *LONG, 'M[1]')}, {bounded(self.scalar(1))})",
        )  # fmt: skip

    def branch(self):
        with self.inside(f"if {self.test()}:"):
            self.block()
            if leave := self.pick(
                None, None, lambda: f"return {self.scalar(1)}", *["break", "continue"] * bool(self.loops)
            ):
                self.line(leave)
        if self.pick(False, True):
            with self.inside(self.pick("else:", lambda: f"elif {self.test()}:")):
                self.block()

    def loop(self):
        k = f"k{self.depth}"
        header, short, long = self.pick(
            (f"for {k} in range(1, n):", [f"group[{k}]", f"{k} % 3"], [k, f"{k} - 1", k, f"{k} - 1"]),
            (f"for {k} in range(n):", [f"group[{k}]"], [k, f"{k} - 1"]),
            (f"for {k} in reversed(range(n - 1)):", [], [k, f"{k} + 1"]),
            (f"for {k} in range(n - 1, 0, -2):", [], [k, f"{k} - 1"]),
            (f"for {k} in range(len(theta)):", [k, f"{k} - 1"], [k]),
            (f"for {k} in range(2):", [k, f"{k} + 1"], [k]),
            (f"for {k} in range(group[{self.t()}]):", [k], [k]),
            (f"for {k}, c in enumerate({self.pick('y', 'p')}):", [], [k]),
            (None, [f"{k} - 1"], [k]),
        )
        if not header:
            self.line(f"{k} = 0")
        with self.inside(header or f"while {k} < 3 and ({k} == 0 or {self.test()}):", short, long, is_loop=True):
            if not header:
                self.line(f"{k} += 1")
            self.block()

    def block(self, most=3):
        for _ in range(self.draw(st.integers(1, most))):
            compound = [self.loop, self.branch] if self.depth < 4 and len(self.lines) < self.length else []
            self.pick(*[lambda: self.line(self.assignment())] * self.depth, *compound)


@st.composite
def programs(draw, length):
    """No loop or branch is opened after `length` lines."""
    writer = Writer(draw, length)
    writer.block(most=5)
    return PREAMBLE + "\n".join(writer.lines) + "\n" + ENDING
