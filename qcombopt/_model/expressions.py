"""Arithmetic on numbers and operators with exact derivatives. Nothing here executes text."""

import ast
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import expm, expm_frechet

from .._errors import InputError, unknown_name
from .._spaces import PAULI, Array, dagger, leibniz

MAX_DIMENSION = 32
_MAX_LENGTH = 20_000

_BUILT_IN: dict[str, Any] = {
    **PAULI,
    "SM": [[0, 1], [0, 0]],
    "SP": [[0, 0], [1, 0]],
    "pi": np.pi,
    "π": np.pi,
}
_Scalar = Callable[[Any], Any]
_FUNCTION_AND_SLOPE: dict[str, tuple[_Scalar, _Scalar]] = {
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: 1 / np.cos(x) ** 2),
    "sinh": (np.sinh, np.cosh),
    "cosh": (np.cosh, np.sinh),
    "tanh": (np.tanh, lambda x: 1 - np.tanh(x) ** 2),
    "asin": (np.arcsin, lambda x: 1 / np.sqrt(1 - x * x)),
    "acos": (np.arccos, lambda x: -1 / np.sqrt(1 - x * x)),
    "atan": (np.arctan, lambda x: 1 / (1 + x * x)),
    "exp": (np.exp, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "log2": (np.log2, lambda x: 1 / (x * np.log(2))),
    "log10": (np.log10, lambda x: 1 / (x * np.log(10))),
    "sqrt": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
}
_SYNONYMS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "ln": "log", "expm": "exp"}
_FUNCTIONS = (*_FUNCTION_AND_SLOPE, *_SYNONYMS, "kron", "abs", "conj", "dagger")
_SIGNS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"})
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def canonical_name(name: str) -> str:
    """Fold look-alike letters, such as the two forms of phi or of mu."""
    return unicodedata.normalize("NFKC", name).strip()


def check_name(name: str) -> None:
    if not _NAME.fullmatch(canonical_name(name)):
        raise InputError(f"{name!r} cannot be a name: use letters, digits and underscores")
    if canonical_name(name) in _BUILT_IN:
        raise InputError(f"{name!r} cannot be a name: it is a built-in operator or number")


def constant_jet(value: Any, derivatives: int) -> Array:
    jet = np.zeros((1 + derivatives, *np.shape(value)), dtype=complex)
    jet[0] = value
    return jet


def product(first: Array, second: Array) -> Array:
    """The jet of a product; between two operators it is the matrix product."""
    if first.ndim == second.ndim == 3:
        _require_same_shape(first.shape[2:], second.shape[1:2], first, second, "multiply")
        jet = first @ second[0]
        jet[1:] += first[0] @ second[1:]
        return jet
    if first.ndim == 3:
        first, second = second, first
    jet = np.multiply.outer(first, second[0])
    jet[1:] += first[0] * second[1:]
    return jet


def kron(first: Array, second: Array) -> Array:
    rows, columns = first.shape[1] * second.shape[1], first.shape[2] * second.shape[2]
    return leibniz("ab,cd->acbd", first, second).reshape(-1, rows, columns)


def exponential(operator: Array) -> Array:
    slopes = [
        expm_frechet(operator[0], slope, compute_expm=False)
        if np.isfinite(slope).all()
        else np.full_like(slope, np.nan)
        for slope in operator[1:]
    ]
    return np.array([expm(operator[0]), *slopes])


def _require_same_shape(a: Any, b: Any, first: Array, second: Array, verb: str) -> None:
    if a != b:
        shapes = ["x".join(map(str, jet.shape[1:])) for jet in (first, second)]
        kinds = [f"a {shape} operator" if shape else "a number" for shape in shapes]
        hint = "" if all(shapes) else " (multiply the number by I)"
        raise InputError(f"cannot {verb} {kinds[0]} and {kinds[1]}{hint}")


def _chain(function: _Scalar, slope: _Scalar, jet: Array) -> Array:
    # A real argument stays real, so that sqrt(-0.1) is an error and not a silent phase.
    x = jet[0].real if jet[0].imag == 0 else jet[0]
    result = np.where(jet == 0, 0, slope(x) * jet)
    result[0] = function(x)
    return result


def call(name: str, jet: Array) -> Array:
    """The jet of a named function of one argument."""
    name = _SYNONYMS.get(name, name)
    if name == "conj" or name == "dagger":
        return dagger(jet) if name == "dagger" and jet.ndim == 3 else jet.conj()
    if jet.ndim == 1 and name == "abs":
        if jet[0] == 0 and jet.any():
            raise InputError("abs has no derivative at 0")
        return call("sqrt", product(jet, jet.conj()).real.astype(complex))
    if jet.ndim == 1:
        return _chain(*_FUNCTION_AND_SLOPE[name], jet)
    if name == "exp" and jet.shape[1] == jet.shape[2] and np.isfinite(jet[0]).all():
        return exponential(jet)
    raise InputError(f"{name} needs a number, not an operator")


def _power(base: Array, exponent: Array) -> Array:
    if exponent.ndim > 1:
        raise InputError("an exponent must be a number")
    fixed, n = not exponent[1:].any() and exponent[0].imag == 0, exponent[0].real
    if base.ndim == 1 and fixed:
        return _chain(lambda x: x**n, lambda x: n * x ** (n - 1) if n else 0.0, base)
    if base.ndim == 1:
        return call("exp", product(exponent, call("log", base)))
    if not (fixed and n.is_integer() and 0 <= n <= 64):
        raise InputError("the power of an operator must be a whole number from 0 to 64")
    result = constant_jet(np.eye(base.shape[1]), len(base) - 1)
    for _ in range(int(n)):
        result = product(result, base)
    return result


class Scope:
    """Named values, among them the parameters that derivatives are taken with respect to."""

    def __init__(self, constants: Mapping[str, Any], parameters: Mapping[str, float]) -> None:
        self._derivatives = len(parameters)
        self._jets = {
            canonical_name(name): constant_jet(value, self._derivatives)
            for name, value in {**_BUILT_IN, **constants, **parameters}.items()
        }
        for index, name in enumerate(parameters):
            self._jets[canonical_name(name)][1 + index] = 1

    def evaluate(self, source: Any, where: str) -> Array:
        """The jet of a number, an expression or a nested list of them."""
        try:
            with np.errstate(all="ignore"):
                jet = self._value(source)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        except (RecursionError, OverflowError):
            raise InputError(f"{where}: the expression is too large or too deeply nested") from None
        if not np.isfinite(jet[0]).all():
            raise InputError(f"{where}: {_quote(source)} is NaN or infinite")
        return jet

    def real(self, source: Any, where: str) -> Array:
        jet = self.evaluate(source, where)
        if jet.ndim != 1 or abs(jet[0].imag) > 1e-12 * abs(jet[0]):
            raise InputError(f"{where} must be a real number, not {_quote(source)}")
        return jet.real.astype(complex)

    def number(self, source: Any, where: str) -> float:
        return float(self.real(source, where)[0].real)

    def operator(self, source: Any, where: str) -> Array:
        jet = self.evaluate(source, where)
        if jet.ndim != 3:
            raise InputError(f"{where} must be a matrix, but has shape {jet.shape[1:]}")
        return jet

    def _value(self, source: Any) -> Array:
        if isinstance(source, str):
            return self._parse(source)
        if isinstance(source, list):
            return self._stack([self._value(entry) for entry in source])
        if isinstance(source, int | float | complex) and not isinstance(source, bool):
            return constant_jet(complex(source), self._derivatives)
        raise InputError(f"expected a number or an expression, not {_quote(source)}")

    @staticmethod
    def _stack(entries: Sequence[Array]) -> Array:
        if len({entry.shape for entry in entries}) != 1 or entries[0].ndim > 2:
            raise InputError("wrong shape: a matrix needs rows of numbers, all of one length")
        if len(entries) > MAX_DIMENSION:
            raise InputError(f"dimension {len(entries)} is past the limit of {MAX_DIMENSION}")
        return np.stack(entries, axis=1)

    def _parse(self, text: str) -> Array:
        if len(text) > _MAX_LENGTH:
            raise InputError(f"the expression is longer than {_MAX_LENGTH} characters")
        plain = re.sub(f"[{_SUPERSCRIPTS}]+", r"^\g<0>", text)
        plain = " ".join(canonical_name(plain).translate(_SIGNS).split())
        if "#" in plain:
            raise InputError(f"cannot read {_quote(text)}: a comment belongs outside the quotes")
        try:
            # The prefix lets words that Python reserves, such as lambda, be names.
            tree = ast.parse(_NAME.sub(r"_\g<0>", plain), mode="eval")
        except (SyntaxError, ValueError, MemoryError):
            raise InputError(
                f"cannot read {_quote(text)}: check its brackets, and write products with *"
            ) from None
        return self._node(tree.body, text)

    def _node(self, node: ast.expr, text: str) -> Array:
        match node:
            case ast.Constant(value=int() | float() | complex() as number):
                return self._value(number)
            case ast.Name(id=name):
                if name[1:] not in self._jets:
                    raise unknown_name("name", name[1:], self._jets)
                return self._jets[name[1:]]
            case ast.List(elts=entries):
                return self._stack([self._node(entry, text) for entry in entries])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self._node(operand, text)
                return -value if isinstance(sign, ast.USub) else value
            case ast.BinOp(left=left, op=operation, right=right):
                return self._binary(operation, self._node(left, text), self._node(right, text))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name[1:], [self._node(entry, text) for entry in arguments])
            case ast.Tuple():
                raise InputError(f"cannot read {_quote(text)}: write decimals with a point")
        raise InputError(f"cannot read {_quote(text)}: only arithmetic is allowed")

    @staticmethod
    def _binary(operation: ast.operator, left: Array, right: Array) -> Array:
        match operation:
            case ast.Add() | ast.Sub():
                _require_same_shape(left.shape, right.shape, left, right, "add")
                return left + right if isinstance(operation, ast.Add) else left - right
            case _ if 2 in (left.ndim, right.ndim):
                raise InputError("wrong shape: expected a number or a matrix, not a flat list")
            case ast.Mult() | ast.MatMult():
                return product(left, right)
            case ast.Div() if right.ndim == 1:
                return product(left, _chain(lambda x: 1 / x, lambda x: -1 / x**2, right))
            case ast.Pow():
                return _power(left, right)
        raise InputError("only + - * ** and division by a number are allowed")

    @staticmethod
    def _call(name: str, arguments: Sequence[Array]) -> Array:
        if name.lower() not in _FUNCTIONS:
            raise unknown_name("function", name, _FUNCTIONS)
        if name.lower() != "kron":
            if len(arguments) != 1 or arguments[0].ndim == 2:
                raise InputError(f"{name} takes one argument")
            return call(name.lower(), arguments[0])
        if len(arguments) < 2 or any(argument.ndim != 3 for argument in arguments):
            raise InputError("kron takes two or more operators")
        result = arguments[0]
        for factor in arguments[1:]:
            if (side := max(result.shape[1:]) * max(factor.shape[1:])) > MAX_DIMENSION:
                raise InputError(f"dimension {side} is past the limit of {MAX_DIMENSION}")
            result = kron(result, factor)
        return result


def _quote(source: Any) -> str:
    text = repr(source)
    return text if len(text) <= 80 else text[:77] + "..."
