import pytest

from skfem_iga.support import cgroups
from skfem_iga.support.cores import available_cores
from skfem_iga.support.memory import memory_limit


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/jobs/7",
            {
                "jobs/cpu.max": "100000 100000",
                "jobs/7/cpu.max": "max 100000",
                "jobs/7/memory.max": "5000",
            },
        ),
        (
            "3:cpu,cpuacct:/job\n2:memory:/job",
            {
                "cpu/job/cpu.cfs_quota_us": "50000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "cpu/cpu.cfs_quota_us": "-1",
                "memory/memory.limit_in_bytes": "5000",
            },
        ),
    ],
)
def test_limits_of_a_batch_job_are_respected(tmp_path, monkeypatch, membership, files):
    for name, text in {"own": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "own")
    assert (available_cores(), memory_limit()) == (1, 5000)
