"""Variable names: the user's wherever there is one. A derivative is named after what it is the derivative of."""

import itertools
import keyword
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from adgen.emit import descriptions
from adgen.tape import Block, Node, Value
from adgen.tape.nodes import Lineage

_DEPTH = 3  # of a formula that is spelled out
_LONGEST = 20  # characters of such a name


class Glossary:
    """The value that stands for each lineage in some tapes, and the steps that read it there."""

    def __init__(self, *blocks: Block) -> None:
        self.values: dict[Lineage, Value] = {}
        self.readers: dict[Value, list[Node]] = defaultdict(list)
        for block in blocks:
            for node in block.walk():
                for output in node.outputs:
                    self.values.setdefault(output.descent, output)
                for value in node.inputs:
                    self.readers[value].append(node)


def _parent(lineage: Lineage) -> tuple[Lineage, str]:
    """What it is a derivative of, and the suffix for that."""
    root, suffixes = lineage
    rest, _, last = suffixes.rpartition("_")
    return (root, rest), f"_{last}"


class Names:
    """`shared` describes the function itself, so that its values have the same names in each of its derivatives."""

    def __init__(
        self, block: Block, shared: Glossary, reserved: Iterable[str], users: Iterable[str | None], triples: bool
    ) -> None:
        self.reserved, self.users, self.triples = set(reserved), set(users), triples
        self.of: dict[Value, str] = {}
        self.hints: dict[Value, str] = {}  # for values without a name of their own
        self.becomes: dict[Value, Value] = {}  # the next version of an array, or of a variable in a loop
        self._glossaries = shared, Glossary(block)
        self._stems: dict[Lineage, str] = {}
        self._given: set[str] = set()
        self._in_use: Collection[str] = ()

    def taken(self, live: Iterable[Value]) -> set[str]:
        return {self.of[value] for value in live if value in self.of}

    def _suffixed(self, stem: str, suffix: str) -> str:
        return f"{stem[:-2]}_H" if self.triples and suffix == "_G" and stem.endswith("_G") else stem + suffix

    def _meaning(self, lineage: Lineage) -> tuple[Value, dict[Value, list[Node]]]:
        for glossary in self._glossaries:
            if value := glossary.values.get(lineage):
                return value, glossary.readers
        return lineage[0], {}

    def _spelled(self, value: Value, depth: int = _DEPTH) -> str | None:
        if name := self._stems.get(value.descent) or value.name:
            return name
        if value.descent[1] and not value.descent[1].endswith("_slope"):
            return self._stem(value.descent)
        return self._formula(self._meaning(value.descent)[0], depth - 1) if depth else None

    def _formula(self, value: Value, depth: int = _DEPTH, operators: int = 1) -> str | None:
        text = descriptions.formula(value, lambda operand: self._spelled(operand, depth))
        is_clear = text and len(re.findall("_(?:plus|minus|times|over|to_the)_", text)) <= operators
        return text if text and is_clear and len(text) <= _LONGEST and text.isidentifier() else None

    def _options(self, lineage: Lineage) -> Iterator[str | None]:
        value, readers = self._meaning(lineage)
        if lineage[1]:  # a slope
            yield self._formula(value) if value.descent == lineage else None
            yield from _numbered(f"{self._stem(_parent(lineage)[0])}_slope")
        purposes, noun = [*descriptions.purposes(value, readers.get(value, ()))], descriptions.noun(value)
        is_backward = value.node and value.node.backward
        target = descriptions.destination(value, readers) if is_backward else descriptions.line_target(value)
        target = target if value.kind == "float" or value.rank else None
        yield from (name for name, is_telling in purposes if is_telling)
        yield self._formula(value)
        words = [] if is_backward else [name for name, _ in purposes]
        words += ["term", noun] if is_backward and noun in descriptions.VAGUE else [noun]
        yield from (word for word in words if word not in descriptions.VAGUE)
        yield self._formula(value, operators=2)
        yield from (f"{target}_{word}" for word in words if target and target not in word)
        yield from words
        yield from _numbered(f"{target}_{words[0]}" if target and target not in words[0] else words[0])

    def _stem(self, lineage: Lineage) -> str:
        """No two lineages get the same description, so that r_G is the gradient of the r that the reader has seen."""
        if lineage in self._stems:
            return self._stems[lineage]
        if lineage[1] and not lineage[1].endswith("_slope"):
            parent, suffix = _parent(lineage)
            return self._suffixed(self._stem(parent), suffix)
        value = self._meaning(lineage)[0]
        if value.descent == lineage and (name := value.name or self.hints.get(value)):
            return name
        self._stems[lineage] = descriptions.noun(value)  # in case its own formula comes back to it
        is_counter, formula = not value.node and value.kind == "int", self._formula(value)
        # A formula is as true of a later value, so it is free again once the earlier one is gone.
        is_spare = formula and not any(name.startswith(formula) for name in self._in_use)
        given = set() if is_counter else self._given - {formula} if is_spare else self._given
        stem = next(
            option for option in (_numbered("i") if is_counter else self._options(lineage))
            if option and self._is_free(option) and option not in self.users and option not in given
        )  # fmt: skip
        self._given.add(stem)
        self._stems[lineage] = stem
        return stem

    def _is_free(self, name: str) -> bool:
        return name.isidentifier() and name not in self.reserved and not keyword.iskeyword(name)

    def _own(self, value: Value) -> tuple[Value, str | None]:
        """The last version that a value without a name turns into, and its name."""
        while not value.name and value not in self.hints and value in self.becomes:
            value = self.becomes[value]
        return value, value.name or self.hints.get(value)

    def _variants(self, value: Value, stem: str) -> Iterator[str]:
        """P_new_G goes with P_new."""
        if value.descent[1]:
            parent, suffix = _parent(value.descent)
            if (base := self._stems.get(parent)) and base.endswith(("_new", "_next")):
                if self._suffixed(base.rpartition("_")[0], suffix) == stem:
                    yield self._suffixed(base, suffix)
        yield stem
        if value.name:
            yield from (f"{stem.rstrip('_')}_{word}" for word in ("new", "next"))
        yield from itertools.islice(_numbered(stem.rstrip("_") or "item"), 1, None)

    def choose(self, value: Value, taken: Collection[str], preferred: str | None = None) -> str:
        if not preferred or preferred in taken:
            (last, own), self._in_use = self._own(value), taken
            stem = own or self._stem(last.descent)
            stem = stem if stem.isidentifier() else "item"
            stem += "_" * (not self._is_free(stem))
            # A name of the user's means what they meant by it, so nothing else takes it.
            preferred = next(
                option for option in self._variants(value, stem)
                if option not in taken and option not in self.reserved and (option == own or option not in self.users)
            )  # fmt: skip
        self.of[value] = self._stems[value.descent] = preferred
        return preferred


def _numbered(stem: str) -> Iterator[str]:
    yield stem
    yield from (f"{stem}_{number}" for number in itertools.count(2))
