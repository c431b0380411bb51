"""Text to syntax tree. Python's parser supplies the grammar; only a few node types are let through."""

import ast
import math
import re
import warnings
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal

from inlapy.errors import FormulaError
from inlapy.formula.resolved import Resolved, Saved
from inlapy.support.limits import MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING

_TOKEN = re.compile(
    r"""(?P<space>\s+|\#[^\n]*)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*)
      | `(?P<quoted>[^`]+)`
      | (?P<text>'[^'\n]*'|"[^"\n]*")
      | (?P<symbol>\*\*|[-+*/(),=~:])""",
    re.VERBOSE,
)
_CONSTANTS = {"True": True, "False": False, "None": None, "TRUE": True, "FALSE": False, "NULL": None}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.MatMult: ":"}
_MISSING = "Syntax error. Is an operator, a comma or a value missing here?"
_HINTS = {
    "^": "'^' is not used, since R reads it as crossing. For a power write I(x**2).",
    "|": "'|' is not used. For a random intercept write iid(group), and for a random slope x * iid(group).",
    **dict.fromkeys("`'\"", "This quote is never closed."),
}


@dataclass(frozen=True)
class Node:
    """One piece of a formula. `value` is the name, the constant, the operator or the function."""

    kind: Literal["name", "constant", "operation", "call"]
    value: Any
    source: str
    start: int
    end: int
    arguments: tuple["Node", ...] = ()
    options: dict[str, "Node"] = field(default_factory=dict)
    resolved: Resolved = field(default_factory=Resolved, compare=False, repr=False)

    @property
    def text(self) -> str:
        """A name without its backticks; anything else as written, on one line."""
        return self.value if self.kind == "name" else " ".join(self.source[self.start : self.end].split())

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def is_operation(self, *operators: str) -> bool:
        return self.kind == "operation" and self.value in operators

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in (*self.arguments, *self.options.values()):
            yield from child.walk()

    def calls(self, place: str) -> Iterator[tuple[str, "Node"]]:
        """Every call within, and its place: this node's, then each argument's number or option's name on the way."""
        if self.kind == "call":
            yield place, self
        for step, child in (*enumerate(self.arguments, 1), *self.options.items()):
            yield from child.calls(f"{place}.{step}")

    def error(self, message: str) -> FormulaError:
        return marked_error(message, self.source, self.start, self.end)


def recall(calls: Iterable[tuple[str, Node]], saved: Saved) -> None:
    """Have these calls settle what their text leaves open as they did when they were saved."""
    for place, call in calls:
        call.resolved.saved = saved.recall(place, call.value)


def marked_error(message: str, source: str, start: int, end: int) -> FormulaError:
    """An error that shows the offending line, with the place underlined."""
    line_start = max(source.rfind("\n", 0, start) + 1, start - 80)
    line = source[line_start : start + 120].split("\n")[0].replace("\t", " ").rstrip()
    width = max(1, min(end, line_start + len(line)) - start)
    return FormulaError(f"{message}\n    {line}\n    {' ' * (start - line_start)}{'^' * width}")


def parse_sides(source: str) -> tuple[Node, Node]:
    """The response and the right-hand side of a formula."""
    tokens = _tokenise(source)
    tildes = [position for position, token in enumerate(tokens) if token["symbol"] == "~"]
    if len(tildes) != 1:
        place = tokens[tildes[1]].start() if tildes else 0
        raise marked_error("A formula has exactly one '~', as in: deaths ~ 1 + rw1(age).", source, place, place + 1)
    left, right = tokens[: tildes[0]], tokens[tildes[0] + 1 :]
    if not left or not right:
        raise marked_error(
            "A formula needs a response before '~' and terms after it.", source, *tokens[tildes[0]].span()
        )
    return _Parser(source, left).parse(), _Parser(source, right).parse()


def parse_expression(source: str) -> Node:
    """One call or arithmetic expression, such as a family with its options."""
    tokens = _tokenise(source)
    if not tokens:
        raise FormulaError("Expected a name or an expression, but the text is empty.")
    return _Parser(source, tokens).parse()


def _tokenise(source: str) -> list[re.Match[str]]:
    if not isinstance(source, str):
        raise FormulaError(f"A formula is text such as 'deaths ~ 1 + rw1(age)', not {type(source).__name__}.")
    if len(source) > MAX_FORMULA_LENGTH:
        raise FormulaError(f"The formula has {len(source):,} characters; the limit is {MAX_FORMULA_LENGTH:,}.")
    tokens, position = [], 0
    while position < len(source):
        token = _TOKEN.match(source, position)
        if token is None:
            character = source[position]
            hint = f"Unexpected {character!r}. Put a column with such a name in backticks."
            raise marked_error(f"Syntax error. {_HINTS.get(character, hint)}", source, position, position + 1)
        if token.lastgroup != "space":
            tokens.append(token)
        position = token.end()
    return tokens


def _with_pi(node: Node) -> Node:
    """In an angle, pi without backticks is the number. Anywhere else it may be a column."""
    if node.kind == "name" and node.source[node.start : node.end] == "pi":
        return replace(node, kind="constant", value=math.pi)
    return replace(node, arguments=tuple(map(_with_pi, node.arguments)))


class _Parser:
    """Python sees placeholders in place of names and constants, so any column name is safe and keeps its spelling."""

    def __init__(self, source: str, tokens: list[re.Match[str]]) -> None:
        self.source, self.tokens = source, tokens
        self.words = [token["symbol"] or f"_{position}" for position, token in enumerate(tokens)]
        # Python has no operator ':', so '@' stands for it.
        self.words = [word.replace(":", "@") for word in self.words]
        self.offsets = [0]
        for word in self.words[:-1]:
            self.offsets.append(self.offsets[-1] + len(word) + 1)

    def parse(self) -> Node:
        self._check_brackets()
        self._check_neighbours()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(" ".join(self.words), mode="eval").body
        except SyntaxError as error:
            token = self._token_at(error.offset - 1) if error.offset else self.tokens[-1]
            misplaced = "follows keyword argument" in error.msg
            message = "Syntax error. Values without a name go before the options." if misplaced else _MISSING
            raise marked_error(message, self.source, *token.span()) from None
        except (RecursionError, MemoryError):
            raise FormulaError("The formula is too long or too deeply nested to parse.") from None
        return self._convert(tree, 0)

    def _check_brackets(self) -> None:
        opened = []
        for token in self.tokens:
            if token["symbol"] == "(":
                opened.append(token)
                if len(opened) > MAX_FORMULA_NESTING:
                    raise self._too_deep(*token.span())
            elif token["symbol"] == ")":
                if not opened:
                    raise marked_error("Syntax error. This bracket was never opened.", self.source, *token.span())
                opened.pop()
        if opened:
            raise marked_error("Syntax error. This bracket is never closed.", self.source, *opened[-1].span())

    def _check_neighbours(self) -> None:
        """Python would mark the start of the value before the gap, which may be lines away."""
        for before, token in pairwise(self.tokens):
            if before["symbol"] in (None, ")") and token["symbol"] is None:
                raise marked_error(_MISSING, self.source, *token.span())

    def _too_deep(self, start: int, end: int) -> FormulaError:
        return marked_error(f"The formula is nested more than {MAX_FORMULA_NESTING} deep.", self.source, start, end)

    def _token_at(self, offset: int) -> re.Match[str]:
        return self.tokens[bisect_right(self.offsets, offset) - 1]

    def _span(self, tree: ast.expr | ast.keyword) -> tuple[int, int]:
        return self._token_at(tree.col_offset).start(), self._token_at((tree.end_col_offset or 1) - 1).end()

    def _convert(self, tree: ast.expr, depth: int) -> Node:
        place = (self.source, *self._span(tree))
        if depth > MAX_FORMULA_NESTING:
            raise self._too_deep(*place[1:])
        if isinstance(tree, ast.Name):
            return self._leaf(tree.id)
        if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.UAdd):
            return self._convert(tree.operand, depth + 1)
        if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
            return Node("operation", "negate", *place, (self._convert(tree.operand, depth + 1),))
        if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
            return Node("operation", "+", *place, self._summands(tree, depth + 1))
        if isinstance(tree, ast.BinOp) and type(tree.op) in _OPERATORS:
            operands = (self._convert(tree.left, depth + 1), self._convert(tree.right, depth + 1))
            return Node("operation", _OPERATORS[type(tree.op)], *place, operands)
        if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) and self._leaf(tree.func.id).kind == "name":
            arguments = tuple(self._convert(argument, depth + 1) for argument in tree.args)
            function = self._leaf(tree.func.id).value
            arguments = tuple(map(_with_pi, arguments)) if function in ("sin", "cos") else arguments
            return Node("call", function, *place, arguments, self._options(tree, depth + 1))
        raise marked_error("Syntax error. This is not a term or an expression.", *place)

    def _summands(self, tree: ast.expr, depth: int) -> tuple[Node, ...]:
        """Flatten a + b - c, so that a long formula is not a deep one."""
        summands = []
        while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
            node = self._convert(tree.right, depth)
            if isinstance(tree.op, ast.Sub):
                node = Node("operation", "negate", self.source, node.start, node.end, (node,))
            summands.append(node)
            tree = tree.left
        return (self._convert(tree, depth), *reversed(summands))

    def _options(self, tree: ast.Call, depth: int) -> dict[str, Node]:
        options: dict[str, Node] = {}
        for keyword in tree.keywords:
            name = self._leaf(keyword.arg) if keyword.arg else None
            if name is None or name.kind != "name":
                raise marked_error("Syntax error. An option is written name=value.", self.source, *self._span(keyword))
            if name.value in options:
                raise name.error(f"The option {name.value!r} is given twice.")
            options[name.value] = self._convert(keyword.value, depth)
        return options

    def _leaf(self, placeholder: str) -> Node:
        token = self.tokens[int(placeholder[1:])]
        place = (self.source, *token.span())
        if token["number"]:
            return Node("constant", float(token["number"]), *place)
        if token["text"]:
            return Node("constant", token["text"][1:-1], *place)
        if token["name"] in _CONSTANTS:
            return Node("constant", _CONSTANTS[token["name"]], *place)
        return Node("name", token["name"] or token["quoted"], *place)
