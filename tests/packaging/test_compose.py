"""No container engine is needed: the file is validated, and its commands run as plain processes."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest
import yaml

from support.api import idle_plant
from support.certificates import issue
from support.needs import ROOT, free_port, program, wait_for
from support.postgres import PASSWORD, Postgres
from support.service import COMMAND, client_for, edit, plcdiag, printed, serving, started


def compose_config(tmp_path, **variables):
    (tmp_path / "env").touch()
    env = {name: value for name, value in os.environ.items() if name != "POSTGRES_PASSWORD"} | variables
    command = [program("docker-compose"), "--env-file", tmp_path / "env", "--profile", "simulator", "config"]
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, check=False)


def test_there_is_no_default_password(tmp_path):
    result = compose_config(tmp_path)
    assert result.returncode != 0
    assert "POSTGRES_PASSWORD" in result.stderr


def test_the_secrets_of_devices_reach_the_service(tmp_path):
    (tmp_path / "secrets.env").write_text("PLC_PASSWORD=only for the tests\n")
    result = compose_config(
        tmp_path, POSTGRES_PASSWORD=PASSWORD, PLCDIAG_SECRETS=str(tmp_path / "secrets.env")
    )
    environment = yaml.safe_load(result.stdout)["services"]["plcdiag"]["environment"]
    assert environment["PLC_PASSWORD"] == "only for the tests"


@pytest.mark.parametrize("more", ["", 'tls_client_ca = "ca.pem"'])
def test_the_health_check_works_with_tls(tmp_path, more):
    issue(tmp_path / "server", issue(tmp_path / "ca"), "127.0.0.1")
    idle_plant(tmp_path, f'[server]\ntls_certificate = "server.pem"\ntls_key = "server.key"\n{more}')
    check = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["plcdiag"]["healthcheck"]
    with serving(tmp_path) as running:
        command = [sys.executable, "-c", check["test"][-1].replace("8000", str(running.service.server.port))]
        assert subprocess.run(command, check=False).returncode == 0
    assert subprocess.run(command, capture_output=True, check=False).returncode != 0


@pytest.mark.timeout(300)
def test_its_commands_and_health_checks_work_together(tmp_path):
    result = compose_config(tmp_path, POSTGRES_PASSWORD=PASSWORD)
    assert result.returncode == 0, result.stderr
    services, folder = yaml.safe_load(result.stdout)["services"], tmp_path / "plant"
    program("pg_isready")
    with Postgres() as database, ExitStack() as running:
        web, modbus = free_port(), free_port()
        here = {
            "@database:5432/plcdiag": "@" + database.new_database().partition("@")[2],
            "0.0.0.0": "127.0.0.1",
            "/plant": str(folder),
            "5432": str(database.port),
            "8000": str(web),
            "5020": str(modbus),
            "4840": "0",
        }

        def local(word):
            return next((word.replace(old, new) for old, new in here.items() if old in word), word)

        def is_healthy(name):
            _, first, *rest = map(local, services[name]["healthcheck"]["test"])
            command = [sys.executable if first == "python" else program(first), *rest]
            return subprocess.run(command, capture_output=True, check=False).returncode == 0

        env = os.environ | {name: local(value) for name, value in services["plcdiag"]["environment"].items()}
        assert plcdiag("init", folder).returncode == 0
        edit(folder / "plant.toml", "port = 5020", f"port = {modbus}")
        assert not is_healthy("plcdiag")
        for name in ("simulator", "plcdiag"):
            log = tmp_path / f"{name}.log"
            process = running.enter_context(
                started([*COMMAND, *map(local, services[name]["command"])], log, env=env)
            )
            printed(process, log, "Ctrl-C")
        for name in services:
            wait_for(lambda name=name: is_healthy(name), what=f"{name} to be healthy")
        token = plcdiag("token", "create", folder, "--role", "viewer", env=env).stdout.strip()
        with client_for(f"http://127.0.0.1:{web}", token) as api:
            history = wait_for(lambda: api.get("/api/v1/tags/theta1/history").json()["items"])
        assert history[-1]["value"] == pytest.approx(60, abs=1)
    assert not (folder / "plcdiag.db").exists()
