"""What a device says about its tags reaches the API."""

from types import SimpleNamespace

import numpy as np
import pytest

from plcdiag.core.scans import Scans
from plcdiag.core.tags import Tag, Tags
from plcdiag.drivers.collector import DeviceStatus
from plcdiag.service.api.schemas.status import devices
from plcdiag.service.api.schemas.tags import tag_page


@pytest.mark.parametrize("scanning", [True, False])
def test_a_note_is_shown_with_its_tag_while_the_scan_runs(scanning):
    status = DeviceStatus(
        "plc", "opcua", "online", 0.1, 0, "", None, None, warning="slow", notes={"b": "forced"}
    )
    live = SimpleNamespace(scan=Scans.of([1.8e9], [[1, 2]]), devices=(status,), scanning=scanning)
    page = tag_page(Tags([Tag("a", "plc"), Tag("b", "plc")]), live, np.arange(2), 0, 10)
    assert [item.note for item in page.items] == ["", "forced" if scanning else ""]
    assert devices(live)[0].warning == "slow"
