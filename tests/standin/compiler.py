"""The wrapper of nvcc: run the real one, and attach host code to any cubin that it makes."""

import argparse
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from . import shared
from .cubin import Cubin
from .toolchain import CXX, LIBRARY, PACKAGE, fingerprint, has_fma, real_nvcc, run

# See driver/module.cpp, which reads the attachment.
MARK, MARK_OFFSET = b"hpv", 9
FLAGS = (
    *("-O2", "-w", "-fPIC", "-fvisibility=hidden", "-fno-strict-aliasing", "-fno-math-errno"),
    # A module must unload, and a launch may be abandoned at any point.
    *("-fno-gnu-unique", "-fno-threadsafe-statics", "-fno-exceptions"),
)


def parse(arguments):
    """The options of nvcc that matter on the host, and the source files."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("-cubin", "--cubin", action="store_true")
    parser.add_argument("-V", "--version", action="store_true")
    parser.add_argument("-o", "--output-file")
    parser.add_argument("-std", "--std", default="c++17")
    parser.add_argument("-fmad", "--fmad", default="true")
    parser.add_argument("-I", "--include-path", action="append", default=[])
    parser.add_argument("-isystem", "--system-include", action="append", dest="include_path")
    parser.add_argument("-D", "--define-macro", action="append", default=[])
    parser.add_argument("-U", "--undefine-macro", action="append", default=[])
    parser.add_argument("-include", "--pre-include", action="append", default=[])
    options, rest = parser.parse_known_args(arguments)
    return options, [Path(word) for word in rest if word.endswith(".cu")]


def host_flags(options, architecture):
    flags = [*FLAGS, f"-std={options.std}", f"-D__CUDA_ARCH__={architecture}0"]
    if has_fma():
        flags.append("-mfma")
    flags.append("-ffp-contract=" + ("fast" if options.fmad == "true" else "off"))
    for flag, values in (
        ("-I", options.include_path),
        ("-D", options.define_macro),
        ("-U", options.undefine_macro),
        ("-include", options.pre_include),
    ):
        flags += [flag + value for listed in values for value in listed.split(",")]
    return flags


def contents(cubin):
    """Source that describes the module to the driver."""
    lines = ["static const standin::Kernel standin_kernels[] = {"]
    for name, parameters, *resources in cubin.kernels():
        layout = "".join(f", standin::At<{offset}, {size}>" for offset, size in parameters)
        numbers = ", ".join(map(str, resources))
        lines.append(f'{{"{name}", standin::entry<&{name}{layout}>(), {numbers}}},')
    lines.append('{}}; extern "C" __attribute__((visibility("default")))')
    fields = f"{cubin.architecture}, standin_kernels"
    lines.append(f"const standin::Contents standin_contents{{{fields}}};\n")
    return "\n".join(lines)


def compile_for_host(source, cubin, options):
    flags = host_flags(options, cubin.architecture)
    prelude = PACKAGE / "kernel" / "prelude.h"
    with tempfile.TemporaryDirectory() as scratch:
        expanded, module = Path(scratch, "module.ii"), Path(scratch, "module.so")
        run(CXX, "-include", prelude, *flags, "-E", "-x", "c++", source, "-o", expanded)
        expanded.write_text(shared.rewrite(expanded.read_text()) + contents(cubin))
        run(CXX, *flags, "-shared", "-Wl,--no-undefined", expanded, LIBRARY, "-o", module)
        return module.read_bytes()


def attach(image, module):
    marked = bytearray(image)
    struct.pack_into("<3sI", marked, MARK_OFFSET, MARK, len(image))
    return marked + struct.pack("<16sQ", fingerprint().encode(), len(module)) + module


def main(arguments):
    status = subprocess.call([real_nvcc(), *arguments])
    if status:
        return status
    options, sources = parse(arguments)
    if options.version:
        # PyCUDA keys its cache by this text, which keeps these cubins apart from plain ones.
        print(f"With host code for the stand-in {fingerprint()}")
    elif options.cubin:
        for source in sources:
            output = Path(options.output_file or f"{source.stem}.cubin")
            if not output.is_file():
                continue
            image = output.read_bytes()
            try:
                module = compile_for_host(source, Cubin(image), options)
            except RuntimeError as error:
                return f"The stand-in cannot compile this source for the host.\n{error}"
            output.write_bytes(attach(image, module))
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
