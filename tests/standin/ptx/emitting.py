"""Write a module as C++: a function for each of its own, and the tables that the driver reads."""

from . import arithmetic, control, memory
from .counting import Counts, work
from .operation import Operation, cpp_type, value
from .parsing import Address, Label, UnsupportedError, parse

RULES = arithmetic.RULES | memory.RULES | control.RULES
BRANCHES = ("bra", "brx", "ret")
HEADERS = ("arithmetic.h", "memory.h", "warp.h")


def translate(ptx, architecture, kernels):
    """Return the source for a module. `kernels` is what its cubin says of them."""
    return "\n".join(_Emitter(parse(ptx)).module(architecture, kernels)) + "\n"


def statement(instruction, functions):
    try:
        if instruction.opcode not in RULES:
            raise UnsupportedError(f"unknown opcode {instruction.opcode}")
        op = Operation(instruction, functions)
        code = RULES[op.opcode](op)
        if op.left:
            raise UnsupportedError(f"unknown modifier .{op.left[0]}")
    except UnsupportedError as error:
        raise UnsupportedError(
            f"line {instruction.line}: {error}, in `{instruction.text}`"
        ) from None
    return code


def pointers(kernel):
    """The parameters that are marked as pointers, or that the kernel takes for global addresses."""
    loaded, found = {}, {x for x in kernel.parameters if x.is_pointer}
    instructions = [item for item in kernel.body if not isinstance(item, Label)]
    for item in instructions:
        if item.opcode == "ld" and item.modifiers in (["param", "u64"], ["param", "b64"]):
            loaded[item.operands[0]] = item.operands[1]
    for item in instructions:
        if item.opcode == "cvta" and "global" in item.modifiers:
            source = loaded.get(item.operands[1])
            found |= {x for x in kernel.parameters if x.width == 8 and source == Address(x, 0)}
    return found


def braces(*items):
    return "{" + ", ".join(map(str, items)) + "}"


def array(kind, name, rows):
    """A constant array, which ends with an empty row since it may have no other."""
    return f"static const {kind} {name}[] = {braces(*rows, '{}')};"


class _Emitter:
    def __init__(self, module):
        self.variables, self.functions = module
        # The names that nvcc makes differ between runs, which would defeat the cache.
        self.names = {f.name: f"function{i}" for i, f in enumerate(self.functions)}
        self.slots = {}  # of the static shared variables
        self.stretches = []  # the counts of each stretch of code that runs as a whole

    def module(self, architecture, kernels):
        layouts = {kernel.name: kernel for kernel in kernels}
        yield from (f'#include "{header}"' for header in HEADERS)
        yield "namespace standin {"
        yield "extern u64 visits[];"
        yield from map(self._variable, self.variables)
        yield from (self._signature(f) + ";" for f in self.functions if not f.is_kernel)
        entries = []
        for function in self.functions:
            if not function.is_kernel:
                yield from self._function(function)
            elif layout := layouts.get(function.name):
                yield from self._function(function, layout.parameters)
                entries.append((function, layout))
        for entry in entries:
            yield from self._tables(*entry)
        yield array("Kernel", "kernels", (self._entry(*entry) for entry in entries))
        yield array("Counts", "stretches", (braces(*counts) for counts in self.stretches))
        yield f"u64 visits[{len(self.stretches) + 1}];"
        contents = braces(architecture, "kernels", "stretches", "visits", len(self.stretches))
        yield f'extern "C" STANDIN_EXPORT const Contents standin_contents{contents};'
        yield "}"

    def _variable(self, variable):
        name, size = variable.name, variable.size
        if variable.space == "shared":
            if not size:
                return f"const u32& {name} = position.dynamic_shared;"
            self.slots[variable] = braces(len(self.slots) + 1, size, variable.alignment)
            return f"constexpr u32 {name} = SharedVariable{self.slots[variable]}.address();"
        aligned = f"alignas({variable.alignment})"
        if variable.space == "param":
            return f"{aligned} char {name}[{size}];"
        if variable.space == "local":
            return f"{aligned} char {name}[{size}]; poison({name}, {size});"
        kind = f"u{8 * variable.width}"
        values = braces(*(value(x, kind) for x in variable.values))
        return (
            f"{aligned} static {kind} {name}data[{size // variable.width}] = {values};"
            f" static const u64 {name} = u64({name}data) + GLOBAL_TAG;"
        )

    def _signature(self, function):
        parameters = [f"char* {x.name}" for x in function.parameters]
        listed = "const char* arguments" if function.is_kernel else ", ".join(parameters)
        return f"static void {self.names[function.name]}({listed})"

    def _function(self, function, layout=None):
        yield self._signature(function) + " {"
        if function.is_kernel:
            for parameter, (offset, _) in zip(function.parameters, layout, strict=True):
                yield f"const char* const {parameter.name} = arguments + {offset};"
        yield "bool carry;"
        yield from (f"{cpp_type(x.type)} {x.name};" for x in function.registers.values())
        yield from map(self._variable, function.variables)
        yield from self._body(function.body)
        yield "}"

    def _body(self, body):
        counts = Counts()
        for item in body:
            if isinstance(item, Label):
                yield f"{self._visit(counts)} {control.label(item.name)}:;"
                counts = Counts()
                continue
            code = statement(item, self.names)
            counts = counts.plus(Counts(instructions=1))
            if item.guard:
                code = f"if ({value(item.guard, 'pred')}) {{ {self._visit(work(item))} {code} }}"
            else:
                counts = counts.plus(work(item))
            if item.opcode in BRANCHES:
                yield self._visit(counts)
                counts = Counts()
            yield code
        yield self._visit(counts)

    def _visit(self, counts):
        if not any(counts):
            return ""
        self.stretches.append(counts)
        return f"++visits[{len(self.stretches) - 1}];"

    def _shared(self, kernel):
        """The static shared variables that a kernel may reach."""
        functions = [f for f in self.functions if f is kernel or not f.is_kernel]
        variables = [*self.variables, *(x for f in functions for x in f.variables)]
        return [x for x in variables if x.space == "shared" and x.size]

    def _tables(self, kernel, layout):
        name, known = self.names[kernel.name], pointers(kernel)
        pairs = zip(kernel.parameters, layout.parameters, strict=True)
        rows = (braces(*place, int(parameter in known)) for parameter, place in pairs)
        yield array("Parameter", f"{name}_parameters", rows)
        yield array("SharedVariable", f"{name}_shared", map(self.slots.get, self._shared(kernel)))

    def _entry(self, kernel, layout):
        name = self.names[kernel.name]
        return braces(
            f'"{kernel.name}"',
            name,
            f"{name}_parameters",
            len(kernel.parameters),
            f"{name}_shared",
            len(self._shared(kernel)),
            layout.registers,
            layout.shared_bytes,
            layout.local_bytes,
            layout.max_threads,
        )
