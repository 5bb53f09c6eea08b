"""The instructions that work on registers alone. Each rule returns a C++ statement."""

from .operation import FLOATS, INTEGERS, TYPES, assignment, bits, cpp_type, listed, value
from .parsing import UnsupportedError

ROUNDINGS = {"rn": None, "rz": "TO_ZERO", "rm": "DOWN", "rp": "UP"}
TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
LOGIC = {"and": "&", "or": "|", "xor": "^"}

# Formulas of operands that all have the type of the result.
ROUNDED = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "rcp": "1 / {0}",
    "sqrt": "__builtin_sqrt{f}({0})",
}
APPROXIMATE = {
    "div": "quick_quotient({0}, {1})",
    "rcp": "1 / {0}",
    "sqrt": "__builtin_sqrt{f}({0})",
    "rsqrt": "1 / __builtin_sqrt{f}({0})",
    "ex2": "__builtin_exp2f({0})",
    "lg2": "__builtin_log2f({0})",
    "sin": "__builtin_sinf({0})",
    "cos": "__builtin_cosf({0})",
    "tanh": "__builtin_tanhf({0})",
}
EXACT = {
    "neg": "-{0}",
    "abs": "__builtin_fabs{f}({0})",
    "min": "lesser({0}, {1})",
    "max": "greater({0}, {1})",
    "copysign": "__builtin_copysign{f}({1}, {0})",
}
WHOLE = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "div": "{0} / {1}",
    "rem": "{0} % {1}",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "not": "~{0}",
    "brev": "reversed({0})",
    **{name: f"{{0}} {sign} {{1}}" for name, sign in LOGIC.items()},
}
CARRIED = ("add", "addc", "sub", "subc", "mad", "madc")

ORDERED = {"eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS = {
    **{name: f"{{0}} {sign} {{1}}" for name, sign in ORDERED.items()},
    "ne": "{0} != {1}",
}
FLOAT_COMPARISONS = {
    **COMPARISONS,
    "ne": "__builtin_islessgreater({0}, {1})",
    "equ": "!__builtin_islessgreater({0}, {1})",
    "neu": "{0} != {1}",
    "ltu": "!({0} >= {1})",
    "leu": "!({0} > {1})",
    "gtu": "!({0} <= {1})",
    "geu": "!({0} < {1})",
    "num": "!__builtin_isunordered({0}, {1})",
    "nan": "__builtin_isunordered({0}, {1})",
}


def arity(formula):
    return sum(f"{{{i}}}" in formula for i in range(3))


def suffix(kind):
    return "f" if kind == "f32" else ""


def rounded(mode, formula, operands, kind):
    """A formula's value, under one of the ROUNDINGS."""
    if not ROUNDINGS.get(mode):
        return formula.format(*operands, f=suffix(kind))
    names = "abc"[: len(operands)]
    parameters = ", ".join(f"auto {name}" for name in names)
    function = f"[]({parameters}) {{ return {formula.format(*names, f=suffix(kind))}; }}"
    return f"rounded({ROUNDINGS[mode]}, {function}, {', '.join(operands)})"


def plain(op):
    kind = op.need(*TYPES)
    if kind in FLOATS:
        return floating(op, kind)
    if op.opcode in CARRIED and (op.opcode.endswith("c") or "cc" in op.left):
        return with_carry(op, kind)
    if op.opcode in ("mul", "mad"):
        return product(op, kind)
    if op.opcode not in WHOLE:
        raise UnsupportedError(f"{op.opcode} is not known for .{kind}")
    formula = "!{0}" if (op.opcode, kind) == ("not", "pred") else WHOLE[op.opcode]
    return op.result(formula.format(*op.sources(*[kind] * arity(formula))), kind)


def floating(op, kind):
    approximate = op.take("approx")
    formulas = APPROXIMATE if approximate else ROUNDED | EXACT
    if op.opcode not in formulas:
        raise UnsupportedError(f"{op.opcode} is not known for .{kind} with these modifiers")
    formula, flush = formulas[op.opcode], op.take("ftz")
    mode = op.take(*ROUNDINGS) if op.opcode in ROUNDED and not approximate else None
    if op.opcode == "div":
        op.skip("full")
    operands = op.sources(*[kind] * arity(formula))
    if flush:
        operands = [f"flushed({x})" for x in operands]
    result = rounded(mode, formula, operands, kind)
    if flush:
        result = f"flushed({result})"
    if flush and approximate and kind == "f64":
        result = f"upper_word({result})"
    return op.result(f"saturated({result})" if op.take("sat") else result, kind)


def product(op, kind):
    part, wide = op.need("lo", "hi", "wide"), f"{kind[0]}{2 * bits(kind)}"
    target = wide if part == "wide" else kind
    a, b, *added = op.sources(kind, kind, *[target] * (op.opcode == "mad"))
    result = f"{a} * {b}" if part == "lo" else f"{cpp_type(wide)}({a}) * {b}"
    if part == "hi":
        result = f"({result} >> {bits(kind)})"
    return op.result(" + ".join([result, *added]), target)


def with_carry(op, kind):
    """One word of a longer sum. Every function has a variable for the carry."""
    if kind[0] != "u":
        raise UnsupportedError("a carry is known only for unsigned types")
    if op.opcode.startswith("mad"):
        x, y, b = op.sources(kind, kind, kind)
        a = f"{kind}(u128({x}) * {y} >> {bits(kind) * (op.need('lo', 'hi') == 'hi')})"
    else:
        a, b = op.sources(kind, kind)
    terms = [f"u128({a})", b, *["carry"] * op.opcode.endswith("c")]
    total = (" - " if op.opcode.startswith("sub") else " + ").join(terms)
    carry = f"carry = total >> {bits(kind)};" if op.take("cc") else ""
    return f"{{ const u128 total = {total}; {op.result('total', kind)} {carry} }}"


def shift(op):
    kind = op.need(*INTEGERS)
    a, count = op.sources(kind, "u32")
    sign = "<<" if op.opcode == "shl" else ">>"
    beyond = f"{a} >> {bits(kind) - 1}" if (sign, kind[0]) == (">>", "s") else "0"
    return op.result(f"{count} < {bits(kind)} ? {a} {sign} {count} : {beyond}", kind)


def funnel_shift(op):
    low, high, count = op.sources(*[op.need("b32")] * 3)
    count = f"({count} & 31)" if op.need("wrap", "clamp") == "wrap" else f"at_most({count}, 32)"
    both = f"(u64({high}) << 32 | {low})"
    is_left = op.need("l", "r") == "l"
    return op.result(f"{both} << {count} >> 32" if is_left else f"{both} >> {count}", "b32")


def bit_count(op):
    kind = op.need("b32", "b64")
    (a,) = op.sources(kind)
    if op.opcode == "popc":
        return op.result(f"__builtin_popcountll({a})", "u32")
    return op.result(f"{bits(kind)} - bit_length({a})", "u32")


def highest_bit(op):
    kind = op.need("u32", "u64")
    (a,) = op.sources(kind)
    found = f"{bits(kind)} - bit_length({a})" if op.take("shiftamt") else f"bit_length({a}) - 1"
    return op.result(f"{a} ? {found} : -1", "u32")


def bit_field(op):
    kind = op.need("b32", "u32", "s32", "b64", "u64", "s64")
    if op.opcode == "bfe":
        return op.result(f"extracted({', '.join(op.sources(kind, 'u32', 'u32'))})", kind)
    return op.result(f"inserted({', '.join(op.sources(kind, kind, 'u32', 'u32'))})", kind)


def permute(op):
    return op.result(f"permuted({', '.join(op.sources(*[op.need('b32')] * 3))})", "b32")


def compare(op):
    kind = op.need(*FLOATS, *INTEGERS)
    formulas = FLOAT_COMPARISONS if kind in FLOATS else COMPARISONS
    operands = op.sources(kind, kind)
    if op.take("ftz"):
        operands = [f"flushed({x})" for x in operands]
    return op.result(formulas[op.need(*formulas)].format(*operands), "pred")


def select(op):
    kind = op.need(*FLOATS, *INTEGERS)
    a, b, condition = op.sources(kind, kind, "pred")
    return op.result(f"{condition} ? {a} : {b}", kind)


def move(op):
    """A move, which may also join the parts of a value or split it into them."""
    kind = op.need(*TYPES)
    targets, sources = map(listed, op.operands)
    if len(targets) == len(sources) == 1:
        return assignment(targets[0], value(sources[0], kind), kind)
    width = bits(kind) // max(len(targets), len(sources))
    if len(sources) > 1:
        parts = [f"u64({value(x, f'b{width}')}) << {i * width}" for i, x in enumerate(sources)]
        return op.result(" | ".join(parts), kind)
    whole = value(sources[0], kind)
    return " ".join(
        assignment(x, f"{whole} >> {i * width}", f"b{width}") for i, x in enumerate(targets)
    )


def convert(op):
    target, source = op.need(*FLOATS, *INTEGERS), op.need(*FLOATS, *INTEGERS)
    (a,) = op.sources(source)
    flush = op.take("ftz")
    if flush and source == "f32":
        a = f"flushed({a})"
    if source in FLOATS and (whole := op.take(*TO_WHOLE)):
        a = f"__builtin_{TO_WHOLE[whole]}{suffix(source)}({a})"
    if target not in FLOATS:
        return op.result(f"clamped<{cpp_type(target)}>({a})" if source in FLOATS else a, target)
    result = rounded(op.take(*ROUNDINGS), target + "({0})", [a], target)
    if flush and target == "f32":
        result = f"flushed({result})"
    return op.result(f"saturated({result})" if op.take("sat") else result, target)


RULES = {
    **dict.fromkeys([*ROUNDED, *APPROXIMATE, *EXACT, *WHOLE, *CARRIED], plain),
    "shl": shift,
    "shr": shift,
    "shf": funnel_shift,
    "popc": bit_count,
    "clz": bit_count,
    "bfind": highest_bit,
    "bfe": bit_field,
    "bfi": bit_field,
    "prmt": permute,
    "setp": compare,
    "selp": select,
    "mov": move,
    "cvt": convert,
}
