"""Read PTX into functions, variables and instructions, with every name resolved."""

import math
import re
from collections import ChainMap
from dataclasses import dataclass, field
from typing import NamedTuple

NAME = r"[%$\w]+"
LINKAGE = r"(?P<linkage>(?:\.(?:visible|extern|weak)\s+)*)"
# Comments, hints, and the directives that end with their line.
IGNORED = re.compile(r"//.*|\.pragma .*;|\.(?:version|target|address_size|file|loc)\s.*")
SPACE = re.compile(r"\s*")
HEADER = re.compile(
    rf"{LINKAGE}\.(?P<kind>entry|func)\s*(?:\((?P<result>[^)]*)\))?\s*(?P<name>{NAME})"
    r"\s*(?:\((?P<parameters>[^)]*)\))?[^{;]*(?P<end>[{;])"
)
VARIABLE = re.compile(
    rf"{LINKAGE}\.(?P<space>global|const|shared|local|param)\s+(?:\.align (?P<alignment>\d+)\s+)?"
    r"\.[busf](?P<bits>\d+)\s+(?P<pointer>\.ptr\s+(?:\.global\s+)?\.align \d+\s+)?"
    rf"(?P<name>{NAME})(?P<shape>(?:\[\d*\])*)(?:\s*=\s*(?P<values>[^;]*))?"
)
REGISTERS = re.compile(r"\.reg\s+\.(pred|f32|f64|[bus](?:8|16|32|64))\s+(.*)", re.S)
ITEM = re.compile(rf"(?P<brace>[{{}}])|(?P<label>{NAME}):|(?P<statement>[^;]*);")
INSTRUCTION = re.compile(r"(?:@(\S+)\s+)?([a-z][\w.:]*)\s*(.*)", re.S)
OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|\[[^\]]*\]|[^,\s]+")


class UnsupportedError(Exception):
    """PTX whose meaning the stand-in does not know."""


class Register(NamedTuple):
    name: str
    type: str


class Variable(NamedTuple):
    name: str
    space: str
    size: int  # 0 for dynamic shared memory
    alignment: int
    is_pointer: bool  # said only by the PTX of some architectures
    width: int  # bytes in each of the values
    values: tuple[str, ...]


class Address(NamedTuple):
    base: object
    offset: int


class Negated(NamedTuple):
    predicate: Register


class Label(NamedTuple):
    name: str


class Instruction(NamedTuple):
    """An operand is one of the types above, a list of operands, or else its own text."""

    line: int
    text: str
    guard: Register | Negated | None
    opcode: str
    modifiers: list[str]
    operands: list


@dataclass
class Function:
    name: str
    is_kernel: bool
    parameters: list[Variable] = field(default_factory=list)  # any result comes first
    registers: dict[str, Register] = field(default_factory=dict)  # only those that are used
    variables: list[Variable] = field(default_factory=list)
    body: list[Instruction | Label] = field(default_factory=list)


class Module(NamedTuple):
    variables: list[Variable]
    functions: list[Function]


def parse(ptx):
    return _Parser(ptx).module()


class _Parser:
    """Each declaration gets a name of its own, valid in C++, so that scopes can be forgotten."""

    def __init__(self, ptx):
        self.text = IGNORED.sub("", ptx)
        self.at, self.line = 0, 1
        self.scope = ChainMap()
        self.declared = 0

    def module(self):
        module = Module([], [])
        while self._skip_space():
            if header := self._take(HEADER):
                if header["end"] == "{":
                    module.functions.append(self._function(header))
            else:
                module.variables.append(self._variable(self._item()[0].rstrip(";")))
        return module

    def _skip_space(self):
        self._take(SPACE)
        return self.at < len(self.text)

    def _take(self, pattern):
        if match := pattern.match(self.text, self.at):
            self.at = match.end()
            self.line += match[0].count("\n")
        return match

    def _item(self):
        if item := self._take(ITEM):
            return item
        raise UnsupportedError(f"line {self.line}: the statement has no end")

    def _rename(self, name):
        self.declared += 1
        return f"{name}{self.declared}_"

    def _variable(self, text):
        match = VARIABLE.fullmatch(text.strip())
        if not match:
            raise UnsupportedError(f"line {self.line}: unknown declaration `{text.strip()}`")
        width = int(match["bits"]) // 8
        count = math.prod(int(n or 0) for n in re.findall(r"\[(\d*)\]", match["shape"]))
        self.scope[match["name"]] = variable = Variable(
            self._rename(match["space"]),
            match["space"],
            count * width,
            int(match["alignment"] or width),
            bool(match["pointer"]),
            width,
            tuple(re.findall(r"[^{},\s]+", match["values"] or "")),
        )
        return variable

    def _function(self, header):
        function = Function(header["name"], header["kind"] == "entry")
        outside, self.scope = self.scope, self.scope.new_child()
        listed = f"{header['result'] or ''},{header['parameters'] or ''}".split(",")
        function.parameters = [self._variable(text) for text in listed if text.strip()]
        while len(self.scope.maps) > len(outside.maps):
            self._skip_space()
            line, item = self.line, self._item()
            if item["brace"]:
                self.scope = self.scope.new_child() if item["brace"] == "{" else self.scope.parents
            elif item["label"]:
                function.body.append(Label(item["label"]))
            elif item["statement"].strip():
                self._statement(function, " ".join(item["statement"].split()), line)
        return function

    def _statement(self, function, text, line):
        if match := REGISTERS.fullmatch(text):
            for name in re.findall(rf"{NAME}<?", match[2].replace(" ", "")):
                if not name.isdigit():  # "%r<" stands for all of %r<9>
                    self.scope[name] = Register(self._rename("r"), match[1])
        elif text.startswith(".branchtargets"):
            self.scope[function.body.pop().name] = OPERAND.findall(text)[1:]
        elif match := INSTRUCTION.fullmatch(text):
            guard = match[1] and self._operand(function, match[1])
            opcode, *modifiers = match[2].split(".")
            operands = [self._operand(function, word) for word in OPERAND.findall(match[3])]
            function.body.append(Instruction(line, text, guard, opcode, modifiers, operands))
        else:
            function.variables.append(self._variable(text))

    def _operand(self, function, text):
        if text[0] in "{(" or "|" in text:
            return [self._operand(function, word) for word in re.findall(r"[^{}(),|\s]+", text)]
        if text[0] == "[":
            base, _, offset = text[1:-1].replace(" ", "").partition("+")
            return Address(self._operand(function, base), int(offset or "0", 0))
        if text[0] == "!":
            return Negated(self._operand(function, text[1:]))
        stem = text.rstrip("0123456789")
        if stem != text and (family := self.scope.get(stem + "<")) and text not in self.scope:
            found = Register(family.name + text[len(stem) :], family.type)
        else:
            found = self.scope.get(text, text)
        if isinstance(found, Register):
            function.registers[found.name] = found
        return found
