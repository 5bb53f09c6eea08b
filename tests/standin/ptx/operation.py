"""An instruction on its way to C++: its modifiers, and its operands as typed expressions."""

import re

from .parsing import Negated, Register, UnsupportedError, Variable

FLOATS = ("f32", "f64")
INTEGERS = tuple(f"{kind}{bits}" for kind in "bus" for bits in (8, 16, 32, 64))
TYPES = ("pred", *FLOATS, *INTEGERS)

VECTORS = {"tid": "thread", "ctaid": "block", "ntid": "block_size", "nctaid": "grid_size"}
SPECIAL = {
    **{f"%{ptx}.{x}": f"position.{ours}.{x}" for ptx, ours in VECTORS.items() for x in "xyz"},
    "%laneid": "position.lane",
    "WARP_SZ": "WARP",
}
INTEGER = re.compile(r"(-?(?:0[xX][\da-fA-F]+|\d+))U?")
FLOAT = re.compile(r"0[fF]([\da-fA-F]{8})|0[dD]([\da-fA-F]{16})")


def bits(kind):
    return int(kind[1:])


def cpp_type(kind):
    """The names are those of kernel/arithmetic.h. Untyped bits are unsigned."""
    return "bool" if kind == "pred" else kind.replace("b", "u")


def recast(expression, source, target):
    """The same bits as another type. Integers are cut or extended to fit."""
    if cpp_type(source) == cpp_type(target):
        return expression
    if source in FLOATS or target in FLOATS:
        return f"__builtin_bit_cast({cpp_type(target)}, {expression})"
    return f"{cpp_type(target)}({expression})"


def value(operand, kind):
    if isinstance(operand, Register):
        return recast(operand.name, operand.type, kind)
    if isinstance(operand, Negated):
        return f"!{operand.predicate.name}"
    if isinstance(operand, Variable):
        return f"{cpp_type(kind)}(u64({operand.name}))"
    if isinstance(operand, str):
        if operand in SPECIAL:
            return f"{cpp_type(kind)}({SPECIAL[operand]})"
        if match := FLOAT.fullmatch(operand):
            source = "u32" if match[1] else "u64"
            return recast(f"{source}(0x{match[1] or match[2]}ull)", source, kind)
        if (match := INTEGER.fullmatch(operand)) and kind not in FLOATS:
            return f"{cpp_type(kind)}({match[1]}ull)"
    raise UnsupportedError(f"unknown operand {operand}")


def assignment(target, expression, kind):
    if target == "_":
        return ""
    if not isinstance(target, Register):
        raise UnsupportedError(f"unknown destination {target}")
    return f"{target.name} = {recast(f'{cpp_type(kind)}({expression})', kind, target.type)};"


def listed(operand):
    return operand if isinstance(operand, list) else [operand]


class Operation:
    """A rule takes each modifier whose meaning it gives, so any that is left over is unknown."""

    def __init__(self, instruction, functions):
        self.opcode, self.operands = instruction.opcode, instruction.operands
        self.line = instruction.line
        self.left = list(instruction.modifiers)
        self.functions = functions  # their names in C++

    def take(self, *choices):
        """Remove and return the first modifier that is among the choices, if there is one."""
        found = next((modifier for modifier in self.left if modifier in choices), None)
        if found:
            self.left.remove(found)
        return found

    def need(self, *choices):
        if found := self.take(*choices):
            return found
        raise UnsupportedError(f"{self.opcode} is known only with one of .{' .'.join(choices)}")

    def skip(self, *choices):
        """Accept modifiers that change nothing here."""
        self.left = [modifier for modifier in self.left if modifier not in choices]

    def sources(self, *kinds):
        """The operands after the first, which must be as many as the types."""
        return self.values(self.operands[1:], *kinds)

    def values(self, operands, *kinds):
        if len(operands) != len(kinds):
            raise UnsupportedError(f"{self.opcode} is not known with these operands")
        return [value(operand, kind) for operand, kind in zip(operands, kinds, strict=True)]

    def result(self, expression, kind):
        return assignment(self.operands[0], expression, kind)
