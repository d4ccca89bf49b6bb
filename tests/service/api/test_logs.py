import json
import logging
import subprocess
import sys

import pytest

from plcdiag.service.logs import configure_logging, redact

log = logging.getLogger("plcdiag.test")


@pytest.fixture(autouse=True)
def logging_as_it_was():
    loggers = [logging.root, *logging.root.manager.loggerDict.values()]
    levels = {each: each.level for each in loggers if isinstance(each, logging.Logger)}
    handlers = logging.root.handlers[:]
    yield
    logging.root.handlers = handlers
    for each in [logging.root, *logging.root.manager.loggerDict.values()]:
        if isinstance(each, logging.Logger):
            each.setLevel(levels.get(each, logging.NOTSET))


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://plcdiag:hunter2hunter2hunter2@db:5432/plant",
        "mqtt://me:hunter2@hunter2@broker",
        "Authorization: Bearer hunter2hunter2hunter2",
        "plcd_hunter2hunter2hunter2",
        "http://127.0.0.1:8000/#login=hunter2",
        "host=db password=hunter2 user=x",
        "https://hooks.invalid/a?api_key=hunter2&x=1",
        "{'password': 'two hunter2 words'}",
        '{"csrf_token":"hunter2"}',
    ],
)
def test_secrets_are_taken_out(text):
    assert "hunter2" not in redact(text) and "***" in redact(text)


def test_ordinary_text_is_left_alone():
    text = "opc.tcp://plc:4840/path refused the password of ana@plant; send a bearer token."
    assert redact(text) == text


def test_json_has_one_object_a_line_with_the_fields_and_no_secret(capsys):
    configure_logging("debug")
    configure_logging("info", json=True)
    log.debug("hidden")
    try:
        raise OSError("postgresql://me:" + "hunter2@db/x")
    except OSError:
        log.exception("Lost %s", "θ1\n", extra={"device": "plc", "tries": 2, "password": "hunter2"})
    [line] = capsys.readouterr().err.splitlines()
    entry = json.loads(line)
    assert entry.pop("time").endswith("Z") and "OSError: postgresql://me:***@db/x" in entry.pop("exception")
    expected = {"level": "error", "logger": "plcdiag.test", "message": "Lost θ1\n"}
    assert entry == expected | {"device": "plc", "tries": 2, "password": "***"}


def test_a_users_text_cannot_forge_a_line(capsys):
    configure_logging()
    log.info("Tag %s", "a\n2026-01-01T00:00:00Z INFO forged\x1b[2J", extra={"who": "b\r\nc"})
    [line] = capsys.readouterr().err.splitlines()
    assert line.endswith(r"INFO Tag a\n2026-01-01T00:00:00Z INFO forged\x1b[2J who=b\r\nc")


def test_the_scan_process_and_the_command_line_can_import_these_cheaply():
    modules = "plcdiag.service.logs, plcdiag.service.config.server_settings, plcdiag.service.cli.access"
    code = (
        f"import sys, {modules}; print([m for m in ('fastapi', 'sqlalchemy', 'argon2') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
