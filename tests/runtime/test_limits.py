"""The memory check, on made-up cgroup trees and a real memory map."""

import sys

import numpy as np
import psutil
import pytest

from hclce_fast._runtime import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="cgroups are Linux's")
MB = 2**20


@pytest.fixture(params=[1, 2], ids=["v1", "v2"])
def cgroups(request, tmp_path, monkeypatch):
    """Puts the process in /job/step/task, with (limit, anonymous, page cache) in MB by folder."""
    v1 = request.param == 1
    mount = tmp_path / "cgroup fs"
    monkeypatch.setattr("hclce_fast._runtime.limits._PROCESS", tmp_path)

    def build(groups, root="/"):
        place = str(mount).replace(" ", r"\040")
        kind = "cgroup cgroup rw,memory" if v1 else "cgroup2 cgroup2 rw"
        (tmp_path / "cgroup").write_text(
            "5:cpu:/other\n4:memory:/job/step/task\n0::/\n" if v1 else "0::/job/step/task\n"
        )
        (tmp_path / "mountinfo").write_text(
            "33 32 0:30 / /elsewhere rw - cgroup cgroup rw,cpu\n"
            f"36 32 0:33 {root} {place} rw shared:9 - {kind}\n"
        )
        for name, (limit, anonymous, cached) in groups.items():
            (folder := mount / name).mkdir(parents=True, exist_ok=True)
            files = ("limit_in_bytes", "usage_in_bytes") if v1 else ("max", "current")
            unlimited, prefix = (2**63 - 4096, "total_") if v1 else ("max", "")
            (folder / f"memory.{files[0]}").write_text(f"{limit * MB if limit else unlimited}\n")
            if anonymous is not None:
                (folder / f"memory.{files[1]}").write_text(f"{(anonymous + cached) * MB}\n")
                (folder / "memory.stat").write_text(
                    "".join(f"{prefix}{k}active_file {cached * MB // 2}\n" for k in ("", "in"))
                )

        return mount

    return build


@pytest.mark.parametrize(
    "groups, root, room",
    [
        ({"": (100, 10, 90)}, "/", 90),
        ({"job/step/task": (100, 10, 0)}, "/", 90),
        ({"job": (100, 70, 20), "job/step": (None, 5, 0), "job/step/task": (80, 5, 0)}, "/", 30),
        ({"": (100, 10, 0), "task": (50, 10, 0)}, "/job/step", 40),
        ({"": (100, 10, 0), "job/other": (20, 10, 0)}, "/", 90),
        ({"job": (100, 120, 0)}, "/", 0),
    ],
    ids=["page cache", "own group", "parent", "container", "sibling", "over the limit"],
)
def test_the_tightest_group_decides(cgroups, groups, root, room):
    cgroups(groups, root)
    assert limits.available_memory() == room * MB
    with pytest.raises(MemoryError, match="A matrix needs about 0.10 GB"):
        limits.require_memory(95 * MB, "A matrix")


def test_no_limit_and_no_cgroups(cgroups):
    assert limits.available_memory() > 200 * MB
    cgroups({"job": (None, 10, 0)})
    assert limits.available_memory() > 200 * MB


def test_mapped_pages_are_not_used_memory_where_a_group_has_no_statistics(cgroups, tmp_path):
    mapped = np.memmap(tmp_path / "rows", np.uint8, "w+", shape=64 * MB)
    limit = psutil.Process().memory_info().rss // MB + 50
    cgroups({"": (limit, None, None)})
    before = limits.available_memory()
    assert mapped.max() == 0
    assert before - 16 * MB < limits.available_memory() < limit * MB


@pytest.mark.parametrize("cgroups", [2], indirect=True)
def test_reclaimable_slab_is_free_and_memory_high_is_no_limit(cgroups):
    group = cgroups({"": (100, 70, 10)})
    with (group / "memory.stat").open("a") as statistics:
        statistics.write(f"slab_reclaimable {40 * MB}\nslab_unreclaimable {5 * MB}\n")
    (group / "memory.high").write_text(f"{50 * MB}\n")
    assert limits.available_memory() == 70 * MB


@pytest.mark.parametrize("cgroups", [1], indirect=True)
def test_version_1_counts_the_page_cache_of_the_groups_below(cgroups):
    group = cgroups({"": (100, 10, 80)})
    with (group / "memory.stat").open("a") as statistics:
        statistics.write("active_file 0\ninactive_file 0\n")
    assert limits.available_memory() == 90 * MB
