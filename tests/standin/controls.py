"""Settings and counters of the stand-in."""

import contextlib
import ctypes
import os
from types import SimpleNamespace
from typing import NamedTuple

from .loading import handle, prepare, search_paths

# These mirror kernel/interface.h and driver/driver.h.
POISON = 0x7FFBADAD
ORDERS = ("vary", "forward", "reverse", "shuffle")
SETTINGS = ("order", "seed", "memory", "devices", "capability", "multiprocessors", "execute")
COUNTERS = (
    "allocations",
    "allocated_bytes",
    "bytes_to_device",
    "bytes_to_host",
    "copies_to_device",
    "copies_to_host",
    "launches",
    "modules_loaded",
)


class Launch(NamedTuple):
    """A kernel's grid, and then totals over all its threads."""

    kernel: str
    blocks: int
    threads: int  # in a block
    instructions: int
    float64: int
    bytes_loaded: int
    bytes_stored: int
    local_accesses: int


def call(name, *arguments):
    if code := getattr(handle(), name)(*arguments):
        text = ctypes.c_char_p()
        handle().cuGetErrorString(code, ctypes.byref(text))
        raise RuntimeError(text.value.decode())


def read(function, names):
    values = (ctypes.c_int64 * len(names))()
    call(function, values)
    return dict(zip(names, values, strict=True))


def write_settings(settings):
    call("standin_set_settings", (ctypes.c_int64 * len(SETTINGS))(*settings.values()))


def checked(settings):
    for name, value in settings.items():
        if name not in SETTINGS:
            raise TypeError(f"unknown setting {name!r}: choose from {SETTINGS}")
        if not (value in ORDERS if name == "order" else isinstance(value, int) and value >= 0):
            raise ValueError(f"invalid setting {name}={value!r}")
    return settings


def environment(**settings):
    """Return the whole environment for a subprocess that is to use the stand-in."""
    prepare()
    variables = {
        f"HPVAR_STANDIN_{name.upper()}": value if name == "order" else str(int(value))
        for name, value in checked(settings).items()
    }
    return {**os.environ, **search_paths(), **variables}


@contextlib.contextmanager
def configured(**settings):
    """Change settings in this process, for the length of a ``with`` block."""
    if "order" in checked(settings):
        settings["order"] = ORDERS.index(settings["order"])
    before = read("standin_get_settings", SETTINGS)
    write_settings(before | settings)
    try:
        yield
    finally:
        write_settings(before)


def counters():
    """Return the live allocations and their bytes, and running totals of the rest."""
    return SimpleNamespace(**read("standin_get_counters", COUNTERS))


@contextlib.contextmanager
def launches():
    """Give a list, which holds each `Launch` of a ``with`` block once that has ended."""
    seen, first, stop = [], ctypes.c_int64(), ctypes.c_int64()
    call("standin_watch", 1, ctypes.byref(first))
    try:
        yield seen
    finally:
        call("standin_watch", 0, ctypes.byref(stop))
        name, numbers = ctypes.c_char_p(), (ctypes.c_int64 * (len(Launch._fields) - 1))()
        for index in range(first.value, stop.value):
            call("standin_get_launch", index, ctypes.byref(name), numbers)
            seen.append(Launch(name.value.decode(), *numbers))
        call("standin_watch", -1, ctypes.byref(stop))


def clear_error():
    """Forget a sticky error. Allocations and modules stay as they are."""
    call("standin_clear_error")
