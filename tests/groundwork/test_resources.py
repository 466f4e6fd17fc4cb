"""The limits of control groups, read from mock folders."""

import os

import loky
import pytest

from closuregen.groundwork import resources
from closuregen.groundwork.errors import LimitError
from closuregen.simulation import simulate

GB = 10**9


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Makes the groups of a process on a machine of 64 GB and 32 cores."""
    monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 64 * 10**6, "SC_PAGE_SIZE": 1000}.get, raising=False)
    monkeypatch.setattr(loky, "cpu_count", lambda: 32)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "CGROUPS", tmp_path / "groups")

    def make(membership, files):
        if membership is not None:
            resources.MEMBERSHIP.write_text(membership)
        for name, value in files.items():
            (path := resources.CGROUPS / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{value}\n")

    return make


@pytest.mark.parametrize(
    ("membership", "files", "gigabytes"),
    [
        pytest.param(None, {}, 64, id="not Linux"),
        pytest.param("0::/\n", {"memory.max": 2 * GB}, 2, id="Docker"),
        pytest.param("0::/job/step\n", {"job/step/memory.max": "max", "job/memory.max": 3 * GB}, 3, id="Slurm"),
        pytest.param("0::/job/step\n", {"job/step/memory.max": GB, "job/memory.max": 3 * GB}, 1, id="own group"),
        pytest.param("0::/job\n", {"job/memory.max": 100 * GB, "other/memory.max": GB}, 64, id="another's"),
        pytest.param("4:memory:/docker/a\n0::/\n", {"memory/memory.limit_in_bytes": 2 * GB}, 2, id="Docker, v1"),
        pytest.param(
            "5:cpu:/x\n4:memory:/job/a:b\n",
            {"memory/job/a:b/memory.limit_in_bytes": 2**63 - 4096, "memory/job/memory.limit_in_bytes": 5 * GB},
            5,
            id="Slurm, v1",
        ),
    ],
)
def test_the_memory_is_the_least_limit_of_the_group_and_its_ancestors(groups, membership, files, gigabytes):
    groups(membership, files)
    assert resources.usable_memory() == gigabytes * GB


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step\n", {"job/step/cpu.max": "max 100000"}, 32),
        ("0::/job/step\n", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("2:cpu,cpuacct:/job\n", {"cpu/job/cpu.cfs_quota_us": 50000, "cpu/job/cpu.cfs_period_us": 100000}, 1),
        ("2:cpu,cpuacct:/job\n", {"cpu/job/cpu.cfs_quota_us": -1, "cpu/job/cpu.cfs_period_us": 100000}, 32),
    ],
)
def test_the_cores_are_the_least_quota(groups, membership, files, cores):
    groups(membership, files)
    assert resources.usable_cores() == cores


def test_a_simulation_past_the_limit_of_its_job_is_refused(groups):
    groups("0::/job\n", {"job/memory.max": GB // 10})
    with pytest.raises(LimitError, match=r"may use 0\.1 GB"):
        simulate("sis", "square", parameters={"beta": 1}, times=[0], size=4 * 10**6, runs=1)
