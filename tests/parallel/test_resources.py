"""A container's limits, read from mock /proc and /sys folders laid out as Linux lays them out."""

import math
import os

import pytest

from engine.parallel import resources
from engine.parallel.cgroups import ControlGroups

GB = 2**30
UNIFIED = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
NO_LIMIT_IN_VERSION_1 = 9223372036854771712


def version_1_mounts(top):
    return (
        f"33 25 0:29 {top} /sys/fs/cgroup/cpu,cpuacct ro master:9 - cgroup cgroup rw,cpu,cpuacct\n"
        f"34 25 0:30 {top} /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n"
        f"35 25 0:31 {top} /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n"
        "36 25 0:32 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"
    )


def machine(root, membership, mounts, files):
    texts = {"proc/self/cgroup": membership, "proc/self/mountinfo": mounts}
    for name, text in (texts | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return ControlGroups.of_this_process(root)


def test_in_nested_version_2_groups_the_tightest_limit_holds(tmp_path):
    files = {
        "pod/cpu.max": "150000 100000",
        "pod/memory.max": 8 * GB,
        "pod/memory.current": 7 * GB,
        "pod/memory.stat": f"anon {5 * GB}\nactive_file {GB // 2}\ninactive_file {3 * GB // 2}",
        "pod/box/cpu.max": "400000 100000",
        "pod/box/memory.max": 6 * GB,
        "pod/box/memory.current": GB,
        "pod/box/job/cpu.max": "max 100000",
        "pod/box/job/memory.max": "max",
        "other/memory.max": 1,
    }
    groups = machine(tmp_path, "0::/pod/box/job", UNIFIED, files)
    assert (groups.cpu_quota(), groups.free_bytes()) == (1.5, 3 * GB)


@pytest.mark.parametrize("group", ["/", "/../elsewhere"])
def test_a_version_2_container_sees_its_own_group_at_the_top(tmp_path, group):
    files = {"cpu.max": "200000 100000", "memory.max": 2 * GB, "memory.current": 3 * GB}
    groups = machine(tmp_path, f"0::{group}", UNIFIED, files)
    assert (groups.cpu_quota(), groups.free_bytes()) == (2, 0)


@pytest.mark.parametrize(("top", "folder"), [("/docker/a\\040b", "."), ("/", "docker/a b")])
def test_version_1_in_a_container_and_on_a_host(tmp_path, top, folder):
    files = {
        f"cpu,cpuacct/{folder}/cpu.cfs_quota_us": 50_000,
        f"cpu,cpuacct/{folder}/cpu.cfs_period_us": 100_000,
        f"memory/{folder}/memory.limit_in_bytes": 4 * GB,
        f"memory/{folder}/memory.usage_in_bytes": 2 * GB,
        f"memory/{folder}/memory.stat": f"inactive_file 5\ntotal_inactive_file {GB}",
    }
    membership = "5:cpuset:/\n4:memory:/docker/a b\n3:cpu,cpuacct:/docker/a b\n0::/"
    groups = machine(tmp_path, membership, version_1_mounts(top), files)
    assert (groups.cpu_quota(), groups.free_bytes()) == (0.5, 3 * GB)


def test_version_1_reports_the_memory_limit_of_a_group_that_cannot_be_seen(tmp_path):
    files = {
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100_000,
        "memory/memory.limit_in_bytes": NO_LIMIT_IN_VERSION_1,
        "memory/memory.stat": f"hierarchical_memory_limit {GB}",
    }
    groups = machine(tmp_path, "4:memory:/pod/a\n3:cpu,cpuacct:/pod/a", version_1_mounts("/pod/a"), files)
    assert (groups.cpu_quota(), groups.free_bytes()) == (math.inf, GB)


def test_missing_or_garbled_files_mean_no_limit(tmp_path):
    garbled = machine(tmp_path / "odd", "?\n0::/", f"? - \n{UNIFIED}", {"cpu.max": "1 2 3", "memory.max": "much"})
    for groups in (ControlGroups.of_this_process(tmp_path), garbled):
        assert groups.cpu_quota() == groups.free_bytes() == math.inf


@pytest.mark.parametrize(("quota", "cores"), [("20000", 1), ("250000", 3), ("9900000", 8), ("max", 8)])
def test_cores_and_memory_keep_within_the_limits(tmp_path, monkeypatch, quota, cores):
    groups = machine(tmp_path, "0::/", UNIFIED, {"cpu.max": f"{quota} 100000", "memory.max": 1000})
    monkeypatch.setattr(resources, "_control_groups", lambda: groups)
    monkeypatch.setattr(resources, "_cpu_quota", groups.cpu_quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert (resources.cores(), resources.available_bytes()) == (cores, 1000)
