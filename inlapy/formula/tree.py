"""Syntax tree to the shape of the predictor: a sum of terms, offsets and products of two sums."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import product

from inlapy.errors import unknown
from inlapy.formula.frame import FUNCTIONS, columns_in
from inlapy.formula.resolved import NOTHING_SAVED, Saved
from inlapy.formula.syntax import Node, parse_sides, recall

# Brackets multiply, so a short formula could otherwise stand for millions of terms.
MOST_INTERACTIONS = 200


@dataclass(frozen=True)
class Summand:
    """A term times known multipliers. Without a term, their product is a known part of the predictor."""

    term: Node | None
    multipliers: tuple[Node, ...] = ()

    def times(self, multipliers: tuple[Node, ...]) -> "Summand":
        return Summand(self.term, self.multipliers + multipliers)


Sum = tuple[Summand, ...]


@dataclass(frozen=True)
class Formula:
    """eta = sum of `additive` + sum over `products` of (left sum) x (right sum)."""

    text: str
    response: Node
    additive: Sum
    products: tuple[tuple[Sum, Sum], ...]

    @property
    def sums(self) -> tuple[Sum, ...]:
        """The additive part, then the left and right factor of each product."""
        return (self.additive, *(factor for product in self.products for factor in product))

    @property
    def fixed(self) -> tuple[Node, ...]:
        """The plain fixed effects of the additive part, which decide how an interaction is coded."""
        terms = (summand.term for summand in self.additive if summand.term and not summand.multipliers)
        plain = (term for term in terms if "by" not in term.options and (term.arguments or term.is_call("intercept")))
        return tuple(term for term in plain if term.is_call("intercept", "linear", "C", "interaction"))

    def calls(self) -> Iterator[tuple[str, Node]]:
        """Every call in a term, and its place. The terms are term1, term2, ... in the order of `sums`."""
        terms = [summand.term for summands in self.sums for summand in summands if summand.term]
        for number, term in enumerate(terms, 1):
            yield from term.calls(f"term{number}")


def partner(form: int) -> int:
    """The other factor of a product, numbered as in `Formula.sums`."""
    return form + 1 if form % 2 else form - 1


def parse_formula(text: str, term_names: Collection[str], saved: Saved = NOTHING_SAVED) -> Formula:
    """Every term becomes a call: a bare column `x` is `linear(x)`, and the implicit 1 is `intercept()`."""
    response, right = parse_sides(text)
    reader = _Reader(term_names)
    additive: list[Summand] = []
    products: list[tuple[Sum, Sum]] = []
    keep, drop = None, None
    for node in _summands(right):
        if _is_number(node, 1):
            keep = node
        elif _is_number(node, 0) or (node.is_operation("negate") and _is_number(node.arguments[0], 1)):
            drop = node
        elif not columns_in(node) and not reader.holds_term(node):
            raise node.error("Only 0, 1 and - 1 may stand alone. For a known constant write offset(...).")
        elif len(factors := reader.factors(node)) == 1:
            additive.extend(factors[0])
        else:
            products.append((factors[0], factors[1]))
    written = next((s.term for s in additive if s.term and s.term.is_call("intercept") and not s.multipliers), None)
    if drop and keep:
        raise drop.error("The formula both asks for an intercept and drops it.")
    if not drop and not written:
        additive.insert(0, Summand(Node("call", "intercept", text, right.start, right.start + 1)))
    formula = Formula(text, response, tuple(additive), tuple(products))
    if not any(summand.term for summands in formula.sums for summand in summands):
        raise right.error("The formula has nothing to estimate.")
    recall(formula.calls(), saved)
    return formula


class _Reader:
    def __init__(self, term_names: Collection[str]) -> None:
        self.term_names = term_names

    def holds_term(self, node: Node) -> bool:
        return _first_term(node) is not None

    def factors(self, node: Node) -> list[Sum]:
        """The one or two sums of terms that a summand multiplies."""
        operands = _operands(node)
        known = tuple(operand for operand in operands if not self.holds_term(operand))
        if len(operands) == 1:
            return [self._sum(node)]
        if len(known) == len(operands) or any(operand.is_call("C") for operand in operands):
            raise node.error(
                "A bare product of columns is not allowed, since R reads it as main effects plus an interaction. "
                "Write x + z + x:z for that, I(x * z) for the product, or linear(x, by=z) for a slope in each group."
            )
        for operand in known:
            if operand.is_operation(":"):
                raise operand.error("An interaction cannot multiply a term. Write x * z * term, or give the term by=.")
            if operand.kind == "operation" and columns_in(operand):
                raise operand.error(f"Arithmetic goes inside I(...). Write I({operand.text}).")
        sums = [self._sum(operand) for operand in operands if self.holds_term(operand)]
        if len(sums) > 2:
            raise node.error("At most two terms can be multiplied.")
        sums[0] = tuple(summand.times(known) for summand in sums[0])
        return sums

    def _sum(self, node: Node) -> Sum:
        summands: list[Summand] = []
        for part in _summands(node):
            if part.is_operation(":"):
                summands.extend(
                    Summand(Node("call", "interaction", part.source, part.start, part.end, crossed))
                    for crossed in _interactions(part)
                )
            elif not part.is_operation("*"):
                summands.append(self._single(part))
            elif len(factors := self.factors(part)) == 1:
                summands.extend(factors[0])
            else:
                raise part.error("A product of terms cannot stand inside brackets. Multiply the brackets out.")
        return tuple(summands)

    def _single(self, node: Node) -> Summand:
        if node.is_call("offset"):
            if len(node.arguments) != 1 or node.options:
                raise node.error("offset() takes one expression.")
            return Summand(None, node.arguments)
        if node.is_call("linear") and len(node.arguments) == 1 and node.arguments[0].is_operation(":"):
            crossed, *others = _interactions(node.arguments[0])
            if others:
                raise node.error("linear() takes one interaction. Write each in a linear() of its own.")
            return Summand(replace(node, value="interaction", arguments=crossed))
        if node.is_call(*self.term_names):
            return Summand(node)
        if node.kind == "call" and node.value not in FUNCTIONS:
            hint = " Name the prior directly, as in rw1(age) or smooth(x)." if node.value in ("f", "s") else ""
            raise node.error(unknown("term", node.value, [*self.term_names, "offset", *FUNCTIONS]) + hint)
        if node.is_operation("negate") and (columns_in(node) or self.holds_term(node)):
            raise node.error("A term cannot be subtracted. Leave it out, or multiply it by I(-1).")
        if inner := _first_term(node):
            if not inner.is_call("offset", *self.term_names):
                raise inner.error(unknown("function", inner.value, FUNCTIONS))
            raise node.error("Terms can only be added and multiplied, and the functions are " + ", ".join(FUNCTIONS))
        if not columns_in(node):
            return Summand(None, (node,))
        if node.kind == "operation":
            raise node.error(f"Arithmetic goes inside I(...). Write I({node.text}).")
        return Summand(Node("call", "linear", node.source, node.start, node.end, (node,)))


def _interactions(node: Node) -> list[tuple[Node, ...]]:
    """The variables of each interaction, with brackets multiplied out: (a + b):x is a:x + b:x."""
    if node.is_operation("+"):
        return [crossed for part in node.arguments for crossed in _interactions(part)]
    if node.is_operation(":"):
        sides = list(map(_interactions, node.arguments))
        if len(sides[0]) * len(sides[1]) > MOST_INTERACTIONS:
            raise node.error(f"These brackets make more than {MOST_INTERACTIONS:,} interactions.")
        return [left + right for left, right in product(*sides)]
    if not node.is_call("C") and (node.kind == "operation" or _first_term(node) or not columns_in(node)):
        raise node.error(
            "':' joins columns, C(...) and functions such as log(x) or I(...). For a term in each group write by=, as "
            "in rw1(year, by=sex), and for an interaction of two terms kron(...)."
        )
    return [(node,)]


def _first_term(node: Node) -> Node | None:
    return next((part for part in node.walk() if part.kind == "call" and part.value not in FUNCTIONS), None)


def _summands(node: Node) -> list[Node]:
    return [part for child in node.arguments for part in _summands(child)] if node.is_operation("+") else [node]


def _operands(node: Node) -> list[Node]:
    return [part for child in node.arguments for part in _operands(child)] if node.is_operation("*") else [node]


def _is_number(node: Node, value: int) -> bool:
    return node.kind == "constant" and isinstance(node.value, float) and node.value == value
