"""The wrapper of nvcc: run the real one, and attach to its image the PTX, built for the host."""

import argparse
import re
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

from . import host, ptx
from .cubin import Cubin
from .toolchain import fingerprint, real_nvcc, run

# See driver/module.cpp, which reads the attachment.
MARK, MARK_OFFSET = b"hpv", 9
PTX_MARK = "// For the stand-in: "


def parse(arguments):
    """The options of nvcc that say what it makes, and the source files."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("-cubin", "--cubin", dest="kind", action="store_const", const="cubin")
    parser.add_argument("-ptx", "--ptx", dest="kind", action="store_const", const="ptx")
    parser.add_argument("-V", "--version", action="store_true")
    parser.add_argument("-o", "--output-file")
    options, rest = parser.parse_known_args(arguments)
    return options, [Path(word) for word in rest if word.endswith((".cu", ".ptx"))]


def attachment(text, image):
    cubin = Cubin(image)
    module = host.build(ptx.translate(text, cubin.architecture, cubin.kernels()))
    return struct.pack("<16sQ", fingerprint().encode(), len(module)) + module


def attach_to_cubin(file, text):
    image = bytearray(file.read_bytes())
    extra = attachment(text, image)
    struct.pack_into("<3sI", image, MARK_OFFSET, MARK, len(image))
    file.write_bytes(image + extra)


def attach_to_ptx(file, scratch):
    """Assemble the PTX, as a driver would, to learn what its kernels need."""
    text, cubin = file.read_text(), scratch / "assembled.cubin"
    target = re.search(r"^\.target (\w+)", text, re.MULTILINE)[1]
    run(real_nvcc(), "-cubin", "-arch", target, file, "-o", cubin)
    file.write_text(f"{text}\n{PTX_MARK}{attachment(text, cubin.read_bytes()).hex()}\n")


def make_image(arguments, kind, source, output):
    with tempfile.TemporaryDirectory() as folder:
        if status := subprocess.call([real_nvcc(), *arguments, "--keep", "--keep-dir", folder]):
            return status
        if not output.is_file():
            return 0
        if kind == "ptx":
            attach_to_ptx(output, Path(folder))
        else:
            (kept,) = [source] if source.suffix == ".ptx" else Path(folder).glob("*.ptx")
            attach_to_cubin(output, kept.read_text())
    return 0


def main(arguments):
    options, sources = parse(arguments)
    if options.kind and len(sources) == 1:
        output = Path(options.output_file or f"{sources[0].stem}.{options.kind}")
        try:
            return make_image(arguments, options.kind, sources[0], output)
        except (ptx.UnsupportedError, RuntimeError) as error:
            output.unlink()
            return f"The stand-in cannot run the PTX of {sources[0].name}: {error}"
    status = subprocess.call([real_nvcc(), *arguments])
    if options.version and not status:
        # PyCUDA keys its cache by this text, which keeps these cubins apart from plain ones.
        print(f"With host code for the stand-in {fingerprint()}")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
