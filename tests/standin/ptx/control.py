"""Branches, calls, and the instructions in which threads wait for each other."""

import re

from .arithmetic import WHOLE
from .operation import assignment, listed, value
from .parsing import UnsupportedError

# The functions that a device supplies, and their names in kernel/interface.h.
SYSTEM_CALLS = {"__assertfail": "fail_assertion", "vprintf": "print"}
VOTES = {"ballot": "{0}", "any": "{0} != 0", "all": "{0} == {1}", "uni": "{0} == 0 || {0} == {1}"}
BLOCK_VOTES = {"popc": "{0}", "or": "{0} != 0", "and": "{0} == threads_in_block()"}


def label(name):
    return re.sub(r"\W", "_", name)


def branch(op):
    op.skip("uni")
    return f"goto {label(op.operands[0])};"


def indexed_branch(op):
    op.need("idx")
    op.skip("uni")
    index, targets = op.operands
    cases = " ".join(f"case {i}: goto {label(name)};" for i, name in enumerate(targets))
    return f"switch ({value(index, 'u32')}) {{ {cases} default: __builtin_trap(); }}"


def call(op):
    op.skip("uni")
    (name, *others) = [x for x in op.operands if not isinstance(x, list)]
    known = SYSTEM_CALLS | op.functions
    if others or name not in known:
        raise UnsupportedError("the function is not one of this module's, called by name")
    arguments = [x.name for group in op.operands if isinstance(group, list) for x in group]
    return f"{known[name]}({', '.join(arguments)});"


def leave(op):
    op.skip("uni")
    return "return;"


def barrier(op):
    if op.take("warp"):
        op.need("sync")
        return f"exchange({op.values(op.operands, 'b32')[0]}, 0);"
    op.skip("cta", "aligned")
    if op.need("sync", "red") == "sync":
        op.values(op.operands, "u32")  # a count of threads would leave some out
        return f"barrier({op.line}, false);"
    _, vote = op.sources("u32", "pred")
    formula = BLOCK_VOTES[op.need(*BLOCK_VOTES)]
    return op.result(formula.format(f"barrier({op.line}, {vote})"), op.need("u32", "pred"))


def shuffle(op):
    op.need("sync")
    kind, mode = op.need("b32"), op.need("up", "down", "bfly", "idx")
    offered, lane, bounds, mask = op.sources(*[kind] * 4)
    target, *in_range = listed(op.operands[0])
    statements = [
        f"const int source = source_lane(Shuffle::{mode.upper()}, {lane}, {bounds});",
        assignment(target, f"shuffled({mask}, {offered}, source)", kind),
        *(assignment(x, "source >= 0", "pred") for x in in_range),
    ]
    return f"{{ {' '.join(statements)} }}"


def vote(op):
    op.need("sync")
    offered, mask = op.sources("pred", "b32")
    formula = VOTES[op.need(*VOTES)].format("lanes_with(all, 1)", "all.lanes")
    result = op.result(formula, op.need("b32", "pred"))
    return f"{{ const Exchange all = exchange({mask}, {offered}); {result} }}"


def match(op):
    op.need("sync")
    op.need("any")
    offered, mask = op.sources(op.need("b32", "b64"), "b32")
    return op.result(f"lanes_with(exchange({mask}, {offered}), {offered})", "b32")


def reduce(op):
    op.need("sync")
    kind = op.need("b32", "u32", "s32")
    offered, mask = op.sources(kind, "b32")
    formula = WHOLE[op.need("add", "min", "max", "and", "or", "xor")].format("a", "b")
    return op.result(
        f"reduced({mask}, {offered}, [](auto a, auto b) {{ return {formula}; }})", kind
    )


RULES = {
    "bra": branch,
    "brx": indexed_branch,
    "call": call,
    "ret": leave,
    "trap": lambda op: "__builtin_trap();",
    "bar": barrier,
    "barrier": barrier,
    "shfl": shuffle,
    "vote": vote,
    "match": match,
    "redux": reduce,
}
