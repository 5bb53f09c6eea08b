"""The instructions that use memory. kernel/memory.h finds and checks each address."""

from .arithmetic import WHOLE
from .operation import FLOATS, INTEGERS, assignment, bits, cpp_type, listed, value

SPACES = ("global", "shared", "local", "const", "param")
# One thread runs at a time and memory is coherent, so caching and ordering change nothing.
CACHING = ("nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt")
ORDERING = ("volatile", "relaxed", "acquire", "release", "acq_rel", "sc", "cta", "gpu", "gl", "sys")
USES = {"ld": "LOAD", "st": "STORE", "atom": "LOAD | STORE", "red": "LOAD | STORE"}

# The new value, from the old one and the operands.
UPDATES = {
    **{name: WHOLE[name] for name in ("add", "min", "max", "and", "or", "xor")},
    "exch": "{1}",
    "cas": "{0} == {1} ? {2} : {0}",
    "inc": "{0} >= {1} ? 0 : {0} + 1",
    "dec": "{0} == 0 || {0} > {1} ? {1} : {0} - 1",
}


def locate(op, address):
    """The type of an access, and an expression for each of its elements, given `at`."""
    op.skip(*CACHING, *ORDERING)
    kind, space = op.need(*FLOATS, *INTEGERS), op.take(*SPACES)
    count, width = int((op.take("v2", "v4") or "v1")[1]), bits(kind) // 8
    base = value(address.base, "u32" if space == "shared" else "u64")
    arguments = f"{base}, {address.offset}, {count * width}"
    pointer = f"in_{space}({arguments})" if space else f"in_any({arguments}, {USES[op.opcode]})"
    declaration = f"auto at = (volatile {cpp_type(kind)}*){pointer};"
    return kind, declaration, [f"at[{i}]" for i in range(count)]


def load(op):
    targets, address = op.operands
    kind, declaration, elements = locate(op, address)
    pairs = zip(listed(targets), elements, strict=True)
    return f"{{ {declaration} {' '.join(assignment(x, element, kind) for x, element in pairs)} }}"


def store(op):
    address, sources = op.operands
    kind, declaration, elements = locate(op, address)
    pairs = zip(listed(sources), elements, strict=True)
    stores = " ".join(f"{element} = {value(x, kind)};" for x, element in pairs if x != "_")
    return f"{{ {declaration} {stores} }}"


def atomic(op):
    target, address, *operands = op.operands if op.opcode == "atom" else ["_", *op.operands]
    kind, declaration, (element,) = locate(op, address)
    new = UPDATES[op.need(*UPDATES)].format("old", *(value(x, kind) for x in operands))
    update = f"auto old = {element}; {element} = {new};"
    return f"{{ {declaration} {update} {assignment(target, 'old', kind)} }}"


def convert_address(op):
    (address,) = op.sources(op.need("u64"))
    tag = {"shared": "SHARED_TAG", "local": "LOCAL_TAG", "param": "LOCAL_TAG"}.get(op.need(*SPACES))
    is_generic = op.take("to")
    if not tag:  # a global address is generic already
        return op.result(address, "u64")
    return op.result(f"{address} {'-' if is_generic else '+'} {tag}", "u64")


def fence(op):
    op.skip(*ORDERING)
    return ";"


RULES = {
    "ld": load,
    "st": store,
    "atom": atomic,
    "red": atomic,
    "cvta": convert_address,
    "membar": fence,
    "fence": fence,
}
