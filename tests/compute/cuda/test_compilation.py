"""Every kernel compiles with the real nvcc, for each generation of device."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pytest

import hpvar as hv
import standin
from hpvar._compute.backends.cuda import compiler

ARCHITECTURES = ("sm_75", "sm_80", "sm_90", "sm_120")
ENTRY = re.compile(
    r"entry function '(\w+)'.*?(\d+) bytes spill stores, (\d+) bytes spill loads", re.S
)


@pytest.fixture(scope="module")
def nvcc():
    standin.require()
    return standin.real_nvcc()


@pytest.fixture(scope="module")
def reports(nvcc, tmp_path_factory):
    """What nvcc said of each module, by (module, architecture)."""
    folder = tmp_path_factory.mktemp("nvcc")

    def build(job):
        module, arch = job
        file = folder / f"{module}-{arch}.cu"
        file.write_text(compiler.source(module))
        flags = ["-cubin", f"-arch={arch}", "-Xptxas=-v", "-Werror=all-warnings"]
        done = subprocess.run(
            [nvcc, *compiler.OPTIONS, *flags, file], cwd=folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    jobs = list(product(compiler.modules(), ARCHITECTURES))
    with ThreadPoolExecutor(2) as pool:
        return dict(zip(jobs, pool.map(build, jobs), strict=True))


@pytest.mark.slow
def test_every_kernel_compiles_with_no_warning_and_no_spill(reports):
    for report in reports.values():
        entries = ENTRY.findall(report)
        assert len(entries) == report.count("Compiling entry") > 0
        assert "warning" not in report.lower()
        assert [name for name, stores, loads in entries if int(stores) or int(loads)] == []


@pytest.mark.slow
def test_two_blocks_of_a_kernel_fit_in_the_registers(reports):
    found = {
        (name, arch)
        for (_, arch), report in reports.items()
        for name, count in re.findall(r"entry function '(\w+)'.*?Used (\d+) reg", report, re.S)
        if int(count) > 128
    }
    assert ("bridge_float64", "sm_80") in found
    wide = product(("book_float64", "bridge_float32", "bridge_float64"), ARCHITECTURES)
    assert found <= {("book_float32", "sm_120"), *wide}


@pytest.mark.slow
def test_a_device_that_the_compiler_does_not_know(nvcc, tmp_path):
    assert compiler.target(nvcc, (8, 6)) == ("sm_86", "cubin")
    with pytest.raises(hv.BackendError, match=r"3\.0: install an older CUDA Toolkit"):
        compiler.target(nvcc, (3, 0))
    arch, kind = compiler.target(nvcc, (99, 0))
    (tmp_path / "tail.cu").write_text(compiler.source("tail"))
    command = [nvcc, *compiler.OPTIONS, f"--{kind}", "-arch", arch, "tail.cu"]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert ".entry histogram" in (tmp_path / "tail.ptx").read_text()
