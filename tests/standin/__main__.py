"""Build the stand-in, and install PyCUDA as a user would."""

import subprocess
import sys

from . import library, toolchain


def main():
    if reason := toolchain.unavailable():
        print(f"Skipped: {reason}.")
        return 0
    try:
        library.build()
    except RuntimeError as error:
        return str(error)
    return subprocess.run([sys.executable, "-m", "hpvar", "install-cuda"]).returncode


if __name__ == "__main__":
    sys.exit(main())
