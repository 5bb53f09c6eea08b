"""The cores and the memory that a process may use."""

import pytest

from hpvar._base import resources


@pytest.mark.parametrize("version", [1, 2])
def test_container_limits_are_read(version, tmp_path, monkeypatch):
    files = {
        1: {
            "self": "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n",
            "cpu/job/cpu.cfs_quota_us": "150000",
            "cpu/job/cpu.cfs_period_us": "100000",
            "cpu/job/step/cpu.cfs_quota_us": "-1",
            "cpu/job/step/cpu.cfs_period_us": "100000",
            "memory/job/memory.limit_in_bytes": "5000",
            "memory/job/memory.stat": "cache 3000\ntotal_rss 1000",
        },
        2: {
            "self": "0::/job/step\n",
            "job/cpu.max": "150000 100000",
            "job/step/cpu.max": "max 100000",
            "job/step/memory.max": "max",
            "job/memory.max": "5000",
            "job/memory.stat": "anon 1000\nfile 3000",
        },
    }[version]
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "self")
    assert resources.cpu_quota.__wrapped__() == 1.5
    assert resources.available_memory() == 4000
