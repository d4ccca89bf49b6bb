"""`probe` and `browse`: first contact with a plant's devices."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.problems import Refused
from ...core.tags import suggest
from .common import Folder, err, open_plant, out, printable

if TYPE_CHECKING:
    from ...drivers.plugin import DeviceSettings
    from ...drivers.probe import DeviceProbe

_SKEW_WORTH_TELLING_S = 5.0
_PROBE_COLUMNS = ("tag", "address", "on the wire", "raw", "value", "quality", "note")
_BROWSE_COLUMNS = ("tag", "device", "address", "type", "unit", "description")


def register(app: typer.Typer) -> None:
    app.command()(probe)
    app.command()(browse)


def probe(
    folder: Folder,
    device: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this device. May be repeated.")
    ] = None,
    wait: Annotated[
        float, typer.Option(min=0, max=3600, help="Seconds to wait for MQTT messages and heartbeats.")
    ] = 5.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Read each tag once, to test its address.

    Shows the raw and scaled value and the quality. Nothing is written. Exits with 1 unless every tag is good.
    """
    import asyncio

    from ...drivers import probe as probing

    plant = open_plant(folder)
    devices = plant.settings.devices
    chosen = {name: _device(devices, name) for name in device or devices}
    results = asyncio.run(probing.probe(chosen, plant.tags, plant.folder, wait))
    if not results:
        raise Refused("There is nothing to read. Add a device to plant.toml, and its tags to tags.csv.")
    if as_json:
        print(json.dumps({"devices": [asdict(result) for result in results]}, indent=2))
    else:
        for result in results:
            _show(result)
    if not all(result.good for result in results):
        raise typer.Exit(1)


def browse(
    source: Annotated[
        str,
        typer.Argument(
            metavar="DIR|URL", help="A plant folder, or a URL such as opc.tcp://plc or mqtt://broker."
        ),
    ],
    device: Annotated[str | None, typer.Option(help="The device, if several can be browsed.")] = None,
    root: Annotated[
        str | None, typer.Option(help="Start at this node id, or at this Sparkplug group or group/node.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, help="The most nodes to visit.")] = 100_000,
    wait: Annotated[
        float, typer.Option(min=0, max=3600, help="Seconds to listen for Sparkplug messages.")
    ] = 5.0,
) -> None:
    """List an OPC UA server's variables, or a broker's Sparkplug metrics, as rows for tags.csv.

    A server that needs a certificate or a password must be a device in plant.toml.
    """
    import asyncio

    from ...drivers import browse as browsing
    from ...drivers.calls import as_link_error
    from ...drivers.plugin import LinkRejected
    from ...formats.tables.files import render_table

    name, settings, folder = _server(source, device)
    try:
        listing = asyncio.run(browsing.browse(settings, folder, root, limit, wait))
    except Refused:
        raise
    except Exception as error:
        reason = as_link_error(error, settings.timeout_s)
        if "://" in source and isinstance(reason, LinkRejected):
            reason = (
                "it needs security or an account. Add it to plant.toml as a device, and browse that folder"
            )
        where = source if "://" in source else getattr(settings, "url", name)
        raise Refused(printable(f"Cannot browse {where}: {reason}")) from error
    rows = [
        [printable(cell) for cell in (each.name, name, each.address, each.type, each.unit, each.description)]
        for each in listing.variables
    ]
    sys.stdout.buffer.write(render_table("tags.csv", _BROWSE_COLUMNS, rows))
    sys.stdout.flush()
    err.print(f"{len(rows)} variables. Left out: {listing.skipped} that are text, structures or long arrays.")
    for note in listing.notes:
        err.print(printable(note), style="yellow")
    if not listing.complete:
        err.print(f"Stopped after {limit} nodes. Narrow it with --root, or raise --limit.", style="yellow")


def _device(devices: Mapping[str, DeviceSettings], name: str) -> DeviceSettings:
    if name not in devices:
        remedy = suggest(name, devices, f"The devices are: {', '.join(devices) or 'none'}.")
        raise Refused(printable(f"'{name}' is not a device in plant.toml. {remedy}"))
    return devices[name]


def _server(source: str, device: str | None) -> tuple[str, DeviceSettings, Path]:
    from ...drivers.browse import can_browse, settings_for_url

    if "://" in source or (re.fullmatch(r"[\w.-]+:\d+", source) and not Path(source).exists()):
        return device or "plc", settings_for_url(source), Path()
    plant = open_plant(Path(source))
    devices = {device: _device(plant.settings.devices, device)} if device else plant.settings.devices
    servers = {name: each for name, each in devices.items() if can_browse(each)}
    if not servers:
        raise Refused(
            'Only a device with protocol = "opcua" or "sparkplug" can be browsed. Add one, or give a URL.'
        )
    if len(servers) > 1:
        raise Refused(printable(f"Choose one with --device: {', '.join(servers)}."))
    return *servers.popitem(), plant.folder


def _show(result: DeviceProbe) -> None:
    title = f"{result.device} ({result.protocol})"
    if result.error:
        out.print(printable(f"{title}: {result.error}"), style="red")
    else:
        good = sum(tag.quality == "good" for tag in result.tags)
        summary = f"{good} of {len(result.tags)} tags good, read in {1000 * (result.latency_s or 0):.0f} ms"
        out.print(printable(f"{title}: {summary}"), style="green" if result.good else "yellow")
    if result.warning:
        out.print(printable(f"Warning: {result.warning}."), style="yellow")
    if result.skew_s and abs(result.skew_s) > _SKEW_WORTH_TELLING_S:
        side = "ahead of" if result.skew_s > 0 else "behind"
        out.print(
            f"Its timestamps are {abs(result.skew_s):.0f} s {side} this machine's clock.", style="yellow"
        )
    rows = [
        (
            *(tag.tag, tag.address, tag.wire_address, _number(tag.raw)),
            *(_number(tag.value, tag.unit), tag.quality, tag.note),
        )
        for tag in result.tags
    ]
    print(_aligned([_PROBE_COLUMNS, *rows]), end="\n\n")


def _number(value: float | None, unit: str = "") -> str:
    if value is None:
        return "-"
    return (
        f"{value:.0f} {unit}".rstrip()
        if value.is_integer() and abs(value) < 1e15
        else f"{value:.7g} {unit}".rstrip()
    )


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    """Plain columns that are never cut or wrapped, so that they can be searched and pasted."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
