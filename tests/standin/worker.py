"""The process in which the stand-in's own tests run."""

import importlib
import os
import traceback
import warnings

import numpy as np
import pytest

import standin
from standin.toolchain import PACKAGE

INCLUDE = PACKAGE.parents[1] / "include"


class Device:
    """PyCUDA on the stand-in, with the kernels of samples.cu."""

    def __init__(self, cache):
        standin.activate()
        self.cuda = importlib.import_module("pycuda.driver")
        self.compiler = importlib.import_module("pycuda.compiler")
        self.cache = cache
        self.cuda.init()
        self.context = self.cuda.Device(0).retain_primary_context()
        self.image = self.compile((PACKAGE / "samples.cu").read_text())

    def __enter__(self):
        self.context.push()
        self.module = self.cuda.module_from_buffer(self.image)
        return self

    def __exit__(self, *exception):
        standin.clear_error()
        del self.module
        self.context.pop()

    def compile(self, source, arch="sm_80", **options):
        return self.compiler.compile(
            source,
            no_extern_c=True,
            arch=arch,
            include_dirs=[str(INCLUDE)],
            cache_dir=self.cache,
            **options,
        )

    def launch(self, name, layout, *arguments, grid=(1,), block=(32, 1, 1), shared=0):
        """Run a kernel and wait for it. Arrays are copied to the device and back."""
        arrays = {i: a for i, a in enumerate(arguments) if isinstance(a, np.ndarray)}
        copies = {i: self.cuda.to_device(array) for i, array in arrays.items()}
        values = [copies.get(i, argument) for i, argument in enumerate(arguments)]
        kernel = self.module.get_function(name).prepare(layout)
        kernel.prepared_call(grid, block, *values, shared_size=shared)
        self.context.synchronize()
        for i, array in arrays.items():
            self.cuda.memcpy_dtoh(array, copies[i])


def start(cache):
    global device
    for name in [name for name in os.environ if name.startswith("HPVAR_STANDIN_")]:
        del os.environ[name]
    device = Device(cache)
    warnings.simplefilter("error")


def run(module, name, arguments):
    """Run a test, and return its traceback if it fails."""
    test = getattr(importlib.import_module(module), name)
    with device:
        try:
            test(device, **arguments)
        except (Exception, pytest.fail.Exception):
            return traceback.format_exc()
    return None
