"""These read the OpenAPI document, so a route that is added later is covered as it is."""

import os
import re
from urllib.parse import quote

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from support.api import error, sign_in
from support.needs import free_port
from support.service import running_service

ROLES = ["viewer", "operator", "engineer", "admin"]
OPEN = {"GET /healthz", "GET /readyz", "GET /api/v1/session", "POST /api/v1/session"}
VIEWERS_MAY_CHANGE = {"DELETE /api/v1/session", "PUT /api/v1/session/password"}
AT_LEAST = {r"\w+ /api/v1/(users|tokens)\b.*": "admin", r"GET .*audit.*": "engineer"}
AT_LEAST |= {r"\w+ /api/v1/(setup|workbench/(changes|drafts|fits|equipment))\b.*": "engineer"}
EXAMPLES = int(os.environ.get("PLCDIAG_API_EXAMPLES", "6"))
REAL = {"tag": "theta1", "unit": "main", "loop": "theta1", "name": "RB1-FC"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("plant"), speed=2) as running:
        yield running


@pytest.fixture(scope="module")
def document(running):
    return running.client(None).get("/openapi.json").raise_for_status().json()


@pytest.fixture(scope="module")
def operations(document):
    """For each "METHOD /path", the role that the document asks for."""
    found = {}
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            roles = [role for scheme in operation.get("security", []) for role in scheme["token"]]
            found[f"{method.upper()} {path}"] = max(roles, key=ROLES.index, default=None)
    assert len(found) > 40
    return found


def call(client, operation):
    """With made-up names and no body, so that a call that is allowed changes nothing."""
    method, path = operation.split()
    with client.stream(method, re.sub(r"\{\w+\}", "nothing", path)) as response:
        if not response.is_success:
            response.read()
        return response


def test_only_the_probes_and_signing_in_are_open(operations):
    assert {operation for operation, role in operations.items() if role is None} == OPEN


def test_a_viewer_changes_nothing_but_their_own_session(operations):
    changing = {name for name, role in operations.items() if role == "viewer" and not name.startswith("GET ")}
    assert changing == VIEWERS_MAY_CHANGE


@pytest.mark.parametrize(("pattern", "least"), AT_LEAST.items())
def test_accounts_and_the_audit_log_need_more(operations, pattern, least):
    assert {role for name, role in operations.items() if re.fullmatch(pattern, name)} == {least}


@pytest.mark.parametrize("role", [None, *ROLES])
def test_each_route_admits_the_roles_that_it_documents(running, operations, role):
    client = running.client(role)
    for operation, needed in operations.items():
        response = call(client, operation)
        if needed is not None and role is None:
            assert error(response, 401)["code"] == "unauthenticated", operation
        elif needed is not None and ROLES.index(role) < ROLES.index(needed):
            assert needed in error(response, 403)["message"], operation
        else:
            assert response.status_code in (200, 201, 204, 404, 409, 422), operation
        assert "default-src 'none'" in response.headers["content-security-policy"], operation
        assert response.headers["cache-control"] == "no-store", operation


def test_a_cookie_alone_changes_nothing(running, operations):
    client = sign_in(running, token=running.token("admin"))
    other_sessions_token = sign_in(running, token=running.token("admin")).headers["X-CSRF-Token"]
    for shown in ("", other_sessions_token):
        client.headers["X-CSRF-Token"] = shown
        for operation in set(operations) - OPEN:
            if not operation.startswith("GET "):
                assert "csrf_token" in error(call(client, operation), 403)["message"], operation
    assert client.get("/api/v1/tags").status_code == 200


def test_a_route_left_out_of_the_document_only_serves_pages(running):
    def routes(router):
        for route in router.routes:
            inner = getattr(route, "original_router", None)
            yield from routes(inner) if inner else [route]

    every = list(routes(running.service.app.router))
    assert len(every) > 40
    hidden = {route.path for route in every if not getattr(route, "include_in_schema", False)}
    assert running.api.head("/healthz").status_code == 200
    assert hidden - {"/healthz", "/readyz"} == {
        "/",
        "/console/{name:path}",
        "/docs",
        "/docs/start.js",
        "/docs/static",
        "/openapi.json",
    }


def test_operations_have_distinct_ids_and_one_error_format(document):
    operations = [operation for methods in document["paths"].values() for operation in methods.values()]
    assert len({operation["operationId"] for operation in operations}) == len(operations)
    for operation in operations:
        refusal = operation["responses"]["4XX"]["content"]["application/json"]
        assert refusal["schema"]["$ref"].endswith("/ErrorOut"), operation["operationId"]
    assert "HTTPValidationError" not in document["components"]["schemas"]


@pytest.mark.timeout(180 + 20 * EXAMPLES)
def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(running, document, monkeypatch):
    """For a deeper search, set PLCDIAG_API_EXAMPLES."""
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    schema = schemathesis.openapi.from_dict(document)
    headers = {"Authorization": f"Bearer {running.token('admin')}"}
    checks = [
        not_a_server_error,
        status_code_conformance,
        content_type_conformance,
        response_schema_conformance,
    ]
    answered = set()
    nobody_there = {"protocol": "modbus-tcp", "host": "127.0.0.1", "port": free_port()}

    def search(operation):
        cases = st.one_of(
            [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]
        )

        @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(cases, st.booleans())
        def check(case, made_up):
            if not made_up:
                for name in REAL.keys() & (case.path_parameters or {}).keys():
                    case.path_parameters[name] = quote(REAL[name])
            if operation.path.endswith("/stream"):
                case.query = {**(case.query or {}), "count": 1}
            if "/setup/" in operation.path and isinstance(case.body, dict) and "settings" in case.body:
                case.body["settings"] = nobody_there  # A made-up address is never visited.
            case.call_and_validate(base_url=running.url, headers=headers, checks=checks)
            answered.add(operation.label)

        check()

    every = [result.ok() for result in schema.get_all_operations()]
    for operation in every:
        search(operation)
    assert answered == {operation.label for operation in every}
