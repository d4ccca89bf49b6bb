"""EtherNet/IP against cpppo, beyond the contract."""

import pytest

from plcdiag.drivers.collector import WriteError
from support.collecting import Wire, collecting, contract_tags, device, tag
from support.peers import VALUES, LogixPeer

pytestmark = pytest.mark.usefixtures("no_leaks")


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    with LogixPeer(tmp_path_factory.mktemp("logix")) as running:
        yield running


@pytest.mark.parametrize(("family", "last"), [("logix", 70), ("micro800", 8)])
async def test_elements_bits_and_unusable_tags_each_get_their_own_result(peer, family, last):
    peer.set("Status", 0b100000)
    expected = {f"Temps[{at}]": 1000 + at for at in range(5, last)}
    expected |= {
        "Status.5": 1,
        "Status.4": 0,
        "Running": 0,
        "Temps[900]": "bad",
        "No[2]": "bad",
        "Name": "bad",
    }
    async with collecting(device(peer, family=family), [tag(name, name) for name in expected]) as watch:
        await watch.sees(expected)
        await watch.polls(2)
        assert watch.scan() == expected
        assert watch.status().errors == 0


async def test_a_bool_is_written_and_an_unknown_tag_is_not(peer):
    async with collecting(
        device(peer), [tag(name, name, writable=True) for name in ("Running", "No")]
    ) as watch:
        await watch.polls(1)
        for value in (1, 0):
            await watch.write("Running", value)
            assert peer.get("Running") == value
        for name, reason in (("Running", "neither 0 nor 1"), ("No", "no such tag")):
            with pytest.raises(WriteError, match=reason):
                await watch.write(name, 2)


async def test_a_write_does_not_reconnect_by_itself(peer):
    async with (
        Wire(peer) as wire,
        collecting(device(wire, period_s=600), contract_tags(peer, writable=True)) as watch,
    ):
        await watch.sees(VALUES)
        wire.cut()
        wire.connected = True
        for _ in range(2):
            with pytest.raises(WriteError):
                await watch.write("n", 5)
        assert peer.get("n") == 1234
