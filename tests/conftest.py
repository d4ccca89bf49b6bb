import os

import pytest
from hypothesis import HealthCheck, settings

from plcdiag.service.allocator import collect_seldom

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# No test may reach a database or a systemd that the person who runs it has set up.
for variable in ("PLCDIAG_DATABASE_URL", "NOTIFY_SOCKET"):
    os.environ.pop(variable, None)

# As in the commands. Idle BLAS threads spin, and take the cores from the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Or the collector searches every module and test again and again."""
    collect_seldom()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skip_in_ci((yield))


def _no_skip_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI: {report.longrepr}"
    return report
