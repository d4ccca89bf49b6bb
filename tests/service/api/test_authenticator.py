"""Accounts, the gate and the throttle, with time passed in."""

import pytest
from fastapi import HTTPException

from plcdiag.core.problems import InputError, Refused
from plcdiag.db.admin.accounts import MOST_SESSIONS_EACH, Accounts
from plcdiag.db.connection import connect, sqlite_url
from plcdiag.db.errors import DatabaseUnavailable
from plcdiag.service.api.auth.authenticator import Authenticator
from plcdiag.service.api.auth.roles import Role
from plcdiag.service.api.auth.throttle import WINDOW_S, Throttle
from support.api import PASSWORD

HOUR = 3600


class Time:
    now = 1.8e9

    def __call__(self):
        return self.now


@pytest.fixture
def time():
    return Time()


@pytest.fixture
def engine(tmp_path):
    engine = connect(sqlite_url(tmp_path / "plcdiag.db"))
    yield engine
    engine.dispose()


@pytest.fixture
def accounts(engine, time):
    return Accounts(engine, "north", now=time)


@pytest.fixture
def new_gate(accounts, tmp_path, time):
    def make():
        authenticator = Authenticator(accounts, tmp_path / "credentials.json", 12 * HOUR, time)
        authenticator.refresh()
        return authenticator

    return make


def unavailable(*_):
    raise DatabaseUnavailable("It is down.")


def test_a_session_lasts_while_it_is_used_also_across_a_restart(accounts, new_gate, time):
    digest = accounts.open_session("demo", "viewer", 12 * HOUR).credential.digest
    for _ in range(5):
        time.now += 11 * HOUR
        authenticator = new_gate()
        assert authenticator.use(digest)
        authenticator.refresh()
    time.now += 12 * HOUR
    assert authenticator.use(digest) is None


def test_a_session_does_not_outlast_the_token_that_opened_it(accounts, new_gate, time):
    token = accounts.create_token("viewer", days=0.25).credential
    session = accounts.open_session(token.who, token.role, 12 * HOUR, token=token).credential
    authenticator = new_gate()
    time.now += 6 * HOUR - 1
    assert authenticator.use(token.digest) and authenticator.use(session.digest)
    time.now += 1
    assert (authenticator.use(token.digest), authenticator.use(session.digest)) == (None, None)


def test_a_sign_out_during_an_outage_survives_a_restart_and_reaches_the_database(
    accounts, new_gate, monkeypatch
):
    left, stayed = (accounts.open_session(name, "viewer", HOUR).credential for name in "ab")
    authenticator = new_gate()
    with monkeypatch.context() as outage:
        outage.setattr(accounts, "update_sessions", unavailable)
        authenticator.sign_out(left.digest)
        restarted = new_gate()
        assert restarted.use(left.digest) is None and restarted.use(stayed.digest)
    restarted.refresh()
    assert [each.id for each in accounts.credentials()] == [stayed.id]


@pytest.mark.parametrize("database_fails_next", [False, True])
def test_a_slow_reading_does_not_bring_a_revoked_token_back(
    accounts, new_gate, monkeypatch, database_fails_next
):
    token = accounts.create_token("admin").credential
    authenticator, read = new_gate(), accounts.credentials

    def overtaken():
        old = read()
        monkeypatch.setattr(accounts, "credentials", unavailable if database_fails_next else read)
        accounts.revoke_token(token.id)
        authenticator.refresh(lambda each: each.id == token.id)
        return old

    monkeypatch.setattr(accounts, "credentials", overtaken)
    authenticator.refresh()
    assert authenticator.use(token.digest) is None


async def test_a_token_revoked_while_the_service_was_stopped_never_works(accounts, new_gate, tmp_path, time):
    issued = accounts.create_token("admin")
    new_gate()
    accounts.revoke_token(issued.credential.id)
    authenticator = Authenticator(accounts, tmp_path / "credentials.json", HOUR, time)
    assert authenticator.use(issued.credential.digest), "the kept copy still holds it"
    assert await authenticator.identify(issued.secret, "token") is None
    authenticator.stop()


def test_a_damaged_copy_is_written_again(accounts, new_gate, tmp_path):
    (tmp_path / "credentials.json").write_bytes(b"\xff{")
    token = accounts.create_token("viewer").credential
    assert new_gate().use(token.digest) and token.digest in (tmp_path / "credentials.json").read_text()


def test_a_sign_in_link_grows_old(new_gate, time):
    authenticator = new_gate()
    code = authenticator.sign_in_code("demo", Role.ADMIN)
    time.now += 24 * HOUR
    assert authenticator.redeem(code) is None


def test_accounts_belong_to_one_plant(accounts, engine):
    accounts.create_user("ana", "admin", PASSWORD)
    token = accounts.create_token("admin").credential
    other = Accounts(engine, "south")
    assert (other.credentials(), other.users(), other.sign_in("ana", PASSWORD, HOUR)) == ([], [], None)
    assert not other.revoke_token(token.id) and not other.delete_user("ana")


def test_names_and_passwords_match_however_the_accents_were_typed(accounts):
    accounts.create_user("Ștefan", "viewer", "pârâu și apă caldă")
    typed = accounts.sign_in("s\u0326TEFAN", "pa\u0302ra\u0302u și apă caldă", HOUR)
    assert typed.credential.who == "Ștefan"
    with pytest.raises(Refused, match="already"):
        accounts.create_user("ștefan", "admin", PASSWORD)


@pytest.mark.parametrize(
    "name", ["", " ", "..", "token:x", "token\uff1ax", "a/b", "a\nb", "a\u202eb", "x" * 65]
)
def test_a_name_that_could_mislead_is_refused(accounts, name):
    with pytest.raises(InputError, match="1 to 64"):
        accounts.create_user(name, "viewer", PASSWORD)


def test_there_is_no_short_password_and_no_token_that_is_born_expired(accounts):
    with pytest.raises(InputError, match="too short"):
        accounts.create_user("ana", "viewer", "123456789")
    for days in (0, -1, float("nan"), 1e9):
        with pytest.raises(InputError, match="days"):
            accounts.create_token("viewer", days=days)


def test_a_script_that_signs_in_again_and_again_does_not_fill_the_table(accounts, time):
    for _ in range(MOST_SESSIONS_EACH + 3):
        time.now += 1
        newest = accounts.open_session("script", "viewer", HOUR).credential
    assert len(kept := accounts.credentials()) == MOST_SESSIONS_EACH and kept[-1].id == newest.id


def allowed(throttle, tries):
    count = 0
    for address, name in tries:
        try:
            throttle.attempt(address, name)
            count += 1
        except HTTPException as refusal:
            assert refusal.status_code == 429
    return count


def test_the_throttle_limits_each_way_of_guessing_and_then_forgets(time):
    throttle = Throttle(time)
    assert allowed(throttle, [("a", "ana")] * 200) == 5
    assert allowed(throttle, [("desk", "ana")]) == 1, "one machine cannot lock a user out"
    assert allowed(throttle, [("b", f"name{n}") for n in range(200)]) == 20
    assert allowed(throttle, [(f"address{n}", "radu") for n in range(200)]) == 100
    time.now += WINDOW_S
    assert allowed(throttle, [("a", "ana")] * 200) == 5


def test_signing_in_rightly_neither_counts_nor_wipes_out_other_failures(time):
    throttle = Throttle(time)
    assert allowed(throttle, [("desk", f"name{n}") for n in range(19)]) == 19
    for _ in range(200):
        throttle.attempt("desk", "ana")
        throttle.succeeded("desk", "ana")
    assert allowed(throttle, [("desk", "x"), ("desk", "y")]) == 1


@pytest.mark.parametrize(
    ("meanwhile", "role"),
    [
        (lambda accounts: None, "engineer"),
        (lambda accounts: accounts.change_user("ana", role="viewer"), "viewer"),
        (lambda accounts: accounts.change_user("ana", password="another password"), None),
        (lambda accounts: accounts.delete_user("ana"), None),
    ],
)
def test_a_session_opened_without_the_database_is_judged_when_it_is_back(
    accounts, new_gate, monkeypatch, meanwhile, role
):
    accounts.create_user("ana", "engineer", PASSWORD)
    new_gate()
    meanwhile(accounts)
    with monkeypatch.context() as outage:
        for method in ("credentials", "adopt_sessions", "sign_in"):
            outage.setattr(accounts, method, unavailable)
        digest = new_gate().sign_in("ana", PASSWORD).credential.digest
        assert new_gate().use(digest).role == "engineer", "also after a restart"
    found = new_gate().use(digest)
    assert (found and found.role) == role


def test_signing_in_without_the_database_can_be_turned_off(accounts, tmp_path, monkeypatch):
    accounts.create_user("ana", "engineer", PASSWORD)
    authenticator = Authenticator(accounts, tmp_path / "credentials.json", HOUR, offline_sign_in=False)
    authenticator.refresh()
    assert "argon2" not in (tmp_path / "credentials.json").read_text()
    monkeypatch.setattr(accounts, "sign_in", unavailable)
    with pytest.raises(DatabaseUnavailable):
        authenticator.sign_in("ana", PASSWORD)
