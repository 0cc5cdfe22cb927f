"""R's notation for a model, read into a tree. Nothing in it is evaluated.

`model_formula` says what a tree means. This module knows only the syntax, with R's precedence.
"""

import re
from dataclasses import dataclass
from typing import Literal

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))|(?P<name>[\w.]+)
    |`(?P<quoted>[^`]+)`|(?P<text>"[^"]*"|'[^']*')
    |(?P<sign>%\w*%|[=!<>]=|\|\||\*\*|[-~+*/:^|(),=<>&!]))""",
    re.VERBOSE,
)
_LEVELS = ("=", "~", "| ||", "&", "== != < > <= >=", "+ -", "* /", "%in%", ":", "^ **")
_PRECEDENCE = {sign: k for k, signs in enumerate(_LEVELS, 1) for sign in signs.split()}
DEEPEST = 30


@dataclass(frozen=True)
class Node:
    """A leaf, a call of a function, or an operator with its operands. `.` is an operator that has
    none, and brackets are `(` with one."""

    kind: Literal["name", "number", "text", "call", "operator"]
    value: str
    """The name, the number, the text without its quotes, the function or the operator."""
    operands: tuple["Node", ...]
    written: str
    """As the user wrote it, for a message."""

    def is_operator(self, *signs: str) -> bool:
        return self.kind == "operator" and self.value in signs

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions


def parse(formula: str) -> Node:
    """Raise ValueError at the first thing that is not R's notation."""
    reader = _Reader(formula)
    tree = reader.expression()
    reader.expect("")
    return tree


class _Reader:
    """Precedence climbing over the tokens."""

    def __init__(self, formula: str) -> None:
        self._text, self._at, self._depth = formula.rstrip(), 0, 0

    def _next(self) -> re.Match[str] | None:
        return _TOKEN.match(self._text, self._at)

    def _sign(self) -> str | None:
        """The next token if it is a sign, and empty at the end."""
        token = self._next()
        return "" if self._at == len(self._text) else token and token["sign"]

    def _unexpected(self) -> ValueError:
        if not (rest := self._text[self._at :].strip()):
            return ValueError("it ends too early. Check its brackets and its last sign.")
        return ValueError(
            f"it cannot be read from {rest[:30]!r} on. Put a name that has spaces or signs in "
            "backticks, as in `blood pressure`."
        )

    def expect(self, sign: str) -> None:
        if self._sign() != sign:
            raise self._unexpected()
        self._at = self._text.index(sign, self._at) + len(sign)

    def _since(self, start: int) -> str:
        return self._text[start : self._at].strip()

    def expression(self, above: int = 0) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            raise ValueError("its brackets are nested too deeply.")
        start, left = self._at, self._operand()
        while (sign := self._sign()) and _PRECEDENCE.get(sign, 0) > above:
            operands = [left]
            while self._sign() == sign:  # A long sum is one node, and so needs no deep recursion.
                self.expect(sign)
                operands.append(self.expression(_PRECEDENCE[sign]))
            left = Node("operator", sign, tuple(operands), self._since(start))
        self._depth -= 1
        return left

    def _operand(self) -> Node:
        start, token = self._at, self._next()
        if token is None or token["sign"] not in (None, "(", "-", "+", "~", "!"):
            raise self._unexpected()
        self._at = token.end()
        if sign := token["sign"]:
            inner = self.expression(0 if sign == "(" else _PRECEDENCE.get(sign, 0))
            if sign == "(":
                self.expect(")")
            return Node("operator", sign, (inner,), self._since(start))
        if token["name"] and self._sign() == "(":
            arguments = self._arguments()
            return Node("call", token["name"], arguments, self._since(start))
        if token["text"]:
            return Node("text", token["text"][1:-1], (), token["text"])
        if token["name"] == ".":
            return Node("operator", ".", (), ".")
        value = token["number"] or token["name"] or token["quoted"]
        return Node("number" if token["number"] else "name", value, (), self._since(start))

    def _arguments(self) -> tuple[Node, ...]:
        self.expect("(")
        arguments = [] if self._sign() == ")" else [self.expression()]
        while self._sign() == ",":
            self.expect(",")
            arguments.append(self.expression())
        self.expect(")")
        return tuple(arguments)
