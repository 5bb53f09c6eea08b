"""Build the stand-in, and install PyCUDA if it is absent."""

import sys

from . import library, toolchain, wheel


def main():
    if reason := toolchain.unavailable():
        print(f"Skipped: {reason}.")
        return 0
    try:
        library.build()
        if not wheel.installed():
            wheel.install()
    except RuntimeError as error:
        return str(error)
    return 0


if __name__ == "__main__":
    sys.exit(main())
