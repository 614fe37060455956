"""Formulas for the editions before Level 3 Version 2.

Those lack five operators, and keep truth values apart from numbers.
"""

from collections.abc import Iterable, Iterator

from sbmlstoch.model.components import FunctionDefinition
from sbmlstoch.model.expression import (
    ONE,
    ZERO,
    Apply,
    Call,
    Expression,
    Number,
    Rewrite,
    Symbol,
    apply,
    fold,
    substitution,
    walk,
)
from sbmlstoch.model.lowering import RELATIONS, lower

_Typed = tuple[Expression, bool]
"""An expression, and whether it is a truth value."""

_CONNECTIVES = {"and", "or", "xor", "not"}
_TRUTHS = {*RELATIONS, *_CONNECTIVES, "true", "false"}
_BY_LOWERING = {"rem", "quotient", "implies"}
_MOST_COMPARED = 100  # spelt out, each operand of min or max is compared with each


def obstacles_to_older_math(formulas: list[Expression]) -> Iterator[str]:
    applied = [node for node in walk(formulas) if isinstance(node, Apply)]
    if any(node.operator == "rateOf" for node in applied):
        yield "rateOf"
    if any(n.operator in ("min", "max") and len(n.arguments) > _MOST_COMPARED for n in applied):
        yield f"min or max of more than {_MOST_COMPARED} operands"


def older_math(
    functions: Iterable[FunctionDefinition], edition: tuple[int, int]
) -> tuple[Rewrite, Rewrite, Rewrite]:
    """Rewrites that give a number, a condition, and whichever of the two a formula is."""
    typed = _Typing(functions, level=edition[0])
    return (
        lambda math: _number(typed(math)),
        lambda math: _condition(typed(math)),
        lambda math: typed(math)[0],
    )


class _Typing:
    def __init__(self, functions: Iterable[FunctionDefinition], level: int) -> None:
        self._bodies = {function.id: function.body for function in functions}
        self._level = level
        self._memo: dict[Expression, _Typed] = {}

    def __call__(self, math: Expression) -> _Typed:
        return fold(math, self._rewritten, self._memo)

    def _rewritten(self, node: Expression, arguments: list[_Typed]) -> _Typed:
        match node:
            case Number(value) if self._level == 2:
                return Number(value), False
            case Apply("avogadro") if self._level == 2:
                return lower(node), False
            case Call(function):
                # Taken out meanwhile, since a function that nothing uses may call itself.
                body = self._bodies.pop(function, None)
                is_truth = body is not None and self(body)[1]
                self._bodies[function] = body
                return Call(function, map(_number, arguments)), is_truth
            case Apply(operator) if operator in _BY_LOWERING:
                # Lowering the operands too would write out their functions and constants.
                names: list[Expression] = [Symbol(f"#{i}") for i in range(len(arguments))]
                operands = dict(zip(names, (part for part, _ in arguments), strict=True))
                return self(substitution(operands)(lower(Apply(operator, names))))
            case Apply("min" | "max" as operator):
                return _extreme(operator, list(map(_number, arguments))), False
            case Apply("piecewise"):
                parts = ((_condition if i % 2 else _number)(a) for i, a in enumerate(arguments))
                return Apply("piecewise", parts), False
            case Apply(operator):
                convert = _condition if operator in _CONNECTIVES else _number
                return Apply(operator, map(convert, arguments)), operator in _TRUTHS
        return node, False


def _number(typed: _Typed) -> Expression:
    math, is_truth = typed
    return apply("piecewise", ONE, math, ZERO) if is_truth else math


def _condition(typed: _Typed) -> Expression:
    math, is_truth = typed
    return math if is_truth else apply("neq", math, ZERO)


def _extreme(operator: str, operands: list[Expression]) -> Expression:
    """The first operand that is as far out as all those after it."""
    pieces = []
    for i, operand in enumerate(operands[:-1]):
        tests = [
            apply("leq" if operator == "min" else "geq", operand, o) for o in operands[i + 1 :]
        ]
        pieces += [operand, Apply("and", tests) if len(tests) > 1 else tests[0]]
    return Apply("piecewise", [*pieces, operands[-1]]) if pieces else operands[0]
