"""A rank's share of its node."""

import math

import pytest

from fastwsindy.runtime.allocation import Claim, cgroup_limits, share_of
from fastwsindy.runtime.threads import default_threads


@pytest.mark.parametrize(
    ("controller", "entry", "files", "limit"),
    [
        ("memory", "0:", {"memory.max": "2000000000\n"}, 2e9),
        ("memory", "4:memory", {"memory.limit_in_bytes": "2000000000\n"}, 2e9),
        ("cpu", "0:", {"cpu.max": "250000 100000\n"}, 2.5),
        (
            "cpu",
            "2:cpu,cpuacct",
            {"cpu.cfs_quota_us": "250000", "cpu.cfs_period_us": "100000"},
            2.5,
        ),
    ],
)
def test_the_limit_of_an_enclosing_cgroup_is_found(tmp_path, controller, entry, files, limit):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpuset:/\n{entry}:/job/step\n")
    top = tmp_path / "sys/fs/cgroup" / ("" if entry == "0:" else controller)
    (step := top / "job/step").mkdir(parents=True)
    for name, text in files.items():
        (step / name).write_text("-1" if "quota" in name else "max 100000" if "max" in name else "")
        (step.parent / name).write_text(text)
    assert list(cgroup_limits(controller, tmp_path)) == [("cgroup job", limit)]


def test_each_limit_is_divided_among_just_the_ranks_under_it():
    def claims(cpus, host="a", quotas=None):
        memory = [{"machine": 800.0, "job": 400.0, f"task {i}": 300.0} for i in range(len(cpus))]
        return [Claim(host, set(own), quotas or {}, m) for own, m in zip(cpus, memory, strict=True)]

    unbound, elsewhere = claims([range(8)] * 4), claims([range(8)] * 4, "b")
    assert share_of(unbound[0], unbound + elsewhere) == (4, math.inf, 75)
    assert share_of(unbound[0], unbound[:1]) == (1, math.inf, 225)
    bound = claims([range(4), range(4, 8)], quotas={"job": 6.0})
    assert share_of(bound[1], bound) == (1, 3, 150)
    by_socket = claims([range(4), range(4), range(4, 8), range(4, 8)])
    assert share_of(by_socket[0], by_socket).sharing == 2


def test_a_quota_bounds_the_threads(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "")
    assert [default_threads(2, quota) for quota in (math.inf, 3.5, 0.2)] == [32, 3, 1]
