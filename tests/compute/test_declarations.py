"""Python and the compiler agree on the structs of inputs.h, and a mistake in one is refused."""

import ctypes
import os
import subprocess

import numpy as np
import pytest

from hpvar._base.typing import PRECISIONS
from hpvar._compute.declarations import DECLARED, SOURCES, Declarations, dtype
from hpvar._compute.inputs.motion import Motion
from hpvar._compute.inputs.paths import PathPlan, Payoff
from hpvar._compute.inputs.systems import Outcome
from hpvar._compute.inputs.volatility import Scheme
from hpvar._compute.packing import on_host, pack

HEADER = (SOURCES / "hpvar" / "inputs.h").read_text()


def facts():
    """Yield, in C++, what Python believes of each constant, struct and field."""
    yield from (f"{name} == {value}" for name, value in DECLARED.constants.items())
    for precision, real in zip(PRECISIONS, ("float", "double"), strict=True):
        for name in DECLARED.structs:
            is_template = f"template <typename Real>\nstruct {name} " in HEADER
            struct, layout = f"{name}<{real}>" if is_template else name, dtype(name, precision)
            yield f"sizeof({struct}) == {layout.itemsize}"
            for field, (kind, offset) in layout.fields.items():
                member = f"{struct}::{field}"
                floating = f"std::is_floating_point_v<std::remove_extent_t<decltype({member})>>"
                yield f"offsetof({struct}, {field}) == {offset}"
                yield f"sizeof({member}) == {kind.itemsize}"
                yield f"{floating} == {int(kind.base.kind == 'f')}"
                inner, own, is_pointer, _ = DECLARED.structs[name][field]
                if is_pointer:
                    yield f"sizeof(*{member}) == {dtype(inner, own or precision).itemsize}"


def complaints(header):
    source = "#include <cstddef>\n#include <type_traits>\n" + header + "using namespace hpvar;\n"
    source += "".join(f'static_assert({claim}, "{claim}");\n' for claim in facts())
    command = [os.environ.get("CXX", "c++"), "-std=c++17", "-fsyntax-only", "-w", "-xc++", "-"]
    return subprocess.run(command, input=source, text=True, capture_output=True).stderr


def test_the_compiler_lays_every_struct_out_as_numpy_does():
    assert complaints(HEADER) == ""


def test_that_check_sees_a_field_that_python_has_missed():
    header = HEADER.replace("int passes;", "int passes, more;")
    assert "offsetof(PeakPlan<float>, factor) == 4" in complaints(header)


@pytest.mark.parametrize("enum", [Payoff, Outcome, Scheme])
def test_python_names_every_enumerator(enum):
    assert {each.name: each for each in enum} == {
        name: number for number, name in enumerate(DECLARED.enums[enum.__name__])
    }


@pytest.mark.parametrize(
    "text",
    [
        "struct A { int a = 1; };",
        "struct A { int a : 3; };",
        "struct A { unsigned int a; };",
        "struct A { int a; int b() const { return a; } };",
        "struct A : B { int a; };",
        "struct alignas(16) A { int a; };",
        "#pragma pack(1)",
        "enum A { FIRST = 1 };",
        "inline constexpr int A = 1 << 3;",
    ],
)
def test_what_the_reader_does_not_understand_is_refused(text):
    with pytest.raises(SyntaxError, match=r"inputs\.h may hold only"):
        Declarations(text)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"passes": 1}, "PeakPlan .* differ in {'factor'}"),
        ({"passes": 1, "factor": 0.5, "chains": 3}, "differ in {'chains'}"),
        ({"passes": 1.5, "factor": 0.5}, "integer"),
    ],
)
def test_values_must_match_the_fields(fields, message):
    with pytest.raises(TypeError, match=message):
        pack("PeakPlan", fields, "float32", place=None)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_packed_plan_is_read_back_by_name(precision):
    def read(address, kind, count):
        layout = dtype(kind, precision)
        return np.frombuffer(ctypes.string_at(int(address), count * layout.itemsize), layout)

    times, loadings = np.array([0.1, 0.5]), np.asfortranarray([[1.0, 0.0], [0.6, 0.8]])
    motion, terms = Motion.forward(times), np.arange(10.0).reshape(2, 5)
    plan = PathPlan(
        Payoff.AUTOCALL, "worst", np.ones(2), loadings, times, motion, terms, strike=0.1
    )
    packed = on_host(plan, precision)
    (found,) = read(packed.address, "PathPlan", 1)
    assert (found["payoff"], found["average"], found["dates"], found["exponents"]) == (2, 3, 2, 0)
    assert found["strike"].dtype == precision
    assert read(found["loadings"], "Real", 4) == pytest.approx([1.0, 0.0, 0.6, 0.8])
    assert read(found["autocall"], "AutocallDate", 2)["call_barrier"].tolist() == [3, 8]
    assert read(found["steps"], "MotionStep", 4)["date"].tolist() == [-1, 0, -1, 1]
