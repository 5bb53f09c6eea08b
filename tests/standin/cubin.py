"""Read the architecture and the kernels of a cubin, which is an ELF file."""

import struct
from typing import NamedTuple

# Attributes in the .nv.info sections.
MAX_THREADS, STACK_SIZE, PARAMETER, REGISTERS = 0x05, 0x12, 0x17, 0x2F
SIZED_FORMAT = 4
FUNCTION, ENTRY_POINT = 2, 0x10
# From sm_90, the shared section of a kernel includes what the system reserves.
RESERVED_SHARED = 1024


class Section(NamedTuple):
    name: str
    offset: int
    size: int


class Symbol(NamedTuple):
    name: str
    kind: int
    flags: int


class Kernel(NamedTuple):
    name: str
    parameters: list[tuple[int, int]]  # offset and size
    registers: int
    shared_bytes: int
    local_bytes: int
    max_threads: int


class Cubin:
    def __init__(self, image):
        self.image = image
        table, flags, stride, count, names = struct.unpack_from("<QI6xHHH", image, 40)
        abi_version = image[8]
        self.architecture = (flags >> 8 if abi_version >= 8 else flags) & 0xFF

        rows = [struct.unpack_from("<I20xQQ", image, table + i * stride) for i in range(count)]
        self.sections = [
            Section(self._string(rows[names][1] + name), offset, size)
            for name, offset, size in rows
        ]
        strings = self._section(".strtab").offset
        self.symbols = [
            Symbol(self._string(strings + name), info & 0xF, other)
            for name, info, other in struct.iter_unpack("<IBB18x", self._data(".symtab"))
        ]

    def kernels(self):
        return [
            self._kernel(index, symbol.name)
            for index, symbol in enumerate(self.symbols)
            if symbol.kind == FUNCTION and symbol.flags & ENTRY_POINT and is_plain(symbol.name)
        ]

    def _kernel(self, index, name):
        own = f".nv.info.{name}"
        parameters = sorted(
            (offset, bits >> 18) for offset, bits in self._attributes(own, PARAMETER, "<6xHI")
        )
        bounds = [x * y * z for x, y, z in self._attributes(own, MAX_THREADS, "<III")]
        shared = self._section(f".nv.shared.{name}").size
        if self.architecture >= 90:
            shared = max(shared - RESERVED_SHARED, 0)
        registers = dict(self._attributes(".nv.info", REGISTERS, "<II"))[index]
        local = dict(self._attributes(".nv.info", STACK_SIZE, "<Ii")).get(index, 0)
        return Kernel(name, parameters, registers, shared, local, min([1024, *bounds]))

    def _attributes(self, section, wanted, layout):
        data, at = self._data(section), 0
        while at < len(data):
            form, attribute, size = struct.unpack_from("<BBH", data, at)
            if attribute == wanted:
                yield struct.unpack_from(layout, data, at + 4)
            at += 4 + (size if form == SIZED_FORMAT else 0)

    def _section(self, name):
        return next((s for s in self.sections if s.name == name), Section(name, 0, 0))

    def _data(self, name):
        _, offset, size = self._section(name)
        return self.image[offset : offset + size]

    def _string(self, offset):
        return self.image[offset : self.image.index(0, offset)].decode()


def is_plain(name):
    """Whether a symbol is a name in the source: neither mangled nor made by the compiler."""
    return name.isidentifier() and not name.startswith(("_Z", "__"))
