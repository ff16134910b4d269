"""init, check, explain, sign and dev."""

import contextlib
import json
import re
import signal
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import pytest
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

from authmw import Settings
from authmw.cli import main
from authmw.cli.samples import SAMPLES
from authmw.manage import ServiceAccounts
from authmw.testing import Issuer
from authmw.wsgi import AuthMiddleware
from tests.helpers.clients import SECRET, make_settings
from tests.helpers.commands import failed, findings, run
from tests.helpers.servers import free_port, serving

KINDS = list(SAMPLES)


@contextlib.contextmanager
def served(app):
    with make_server("127.0.0.1", 0, app) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.port}"
        finally:
            server.shutdown()


def every_command(group=main, path=()):
    yield path
    for name, command in getattr(group, "commands", {}).items():
        yield from every_command(command, (*path, name))


def test_every_command_has_help():
    for path in every_command():
        result = run(*path, "--help")
        assert (result.exit_code, result.output.split("\n\n")[1].startswith("Options")) == (
            0,
            False,
        )


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids="-".join)
def test_init_writes_settings_that_load_once_the_providers_secret_is_filled_in(kinds):
    result = run("init", *kinds, "--base-url", "https://app.test/shop/")
    assert (result.exit_code, "AuthMiddleware" in result.output) == (0, True)
    if (env := Path(".env")).exists():
        assert env.stat().st_mode & 0o077 == 0
        for secret in re.findall("[0-9a-f]{64}", env.read_text()):
            assert secret not in result.output + Path("authmw.toml").read_text()
        env.write_text(re.sub(r"# (\w+=)", r"\1theirs", env.read_text()))
    settings = Settings()
    assert settings.base_url == "https://app.test/shop"
    for name in settings.providers.keys() - {"dev", "email"}:
        assert (
            f"https://app.test/shop/{'' if name == 'sso' else 'auth/'}{name}/callback"
            in result.output
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_init_overwrites_nothing(encoding):
    Path("authmw.toml").write_text("debug = true\n")
    Path(".env").write_text(f"GATEWAY_HMAC_SECRET={SECRET}\r\nMINE=é", encoding)
    before = Path(".env").read_bytes()
    assert "[providers.dev]" in run("init", "gateway", "dev").output
    after = Path(".env").read_bytes()
    assert (after.startswith(before), Path("authmw.toml").read_text()) == (True, "debug = true\n")
    settings = Settings()
    assert [each.get_secret_value() for each in settings.gateway.secret] == [SECRET]
    assert settings.secret_key
    run("init", "gateway", "dev")
    assert Path(".env").read_bytes() == after


def test_a_second_init_fits_the_settings_that_are_there():
    run("init", "dev", "--base-url", "https://app.test")
    assert "[gateway]\nrequired = false" in run("init", "gateway").output
    said = run("init", "github").output
    assert "https://app.test/auth/github/callback" in said
    assert "Under [gateway], set required = false" in said
    assert "required = false" not in run("init", "health").output


def test_init_puts_no_secret_over_settings_that_it_cannot_read():
    Path("authmw.toml").write_text(f'secret_key = "{SECRET}"\n[[')
    assert (run("init", "dev").exit_code, Path(".env").exists()) == (2, False)


def test_init_writes_nothing_beside_a_folder_named_dotenv():
    Path(".env").mkdir()
    assert run("init", "gateway").exit_code == 2
    assert not Path("authmw.toml").exists()


@pytest.mark.parametrize(("mode", "warns"), [(0o644, True), (0o600, False)])
def test_init_warns_of_secrets_that_others_can_read(mode, warns):
    Path(".env").touch()
    Path(".env").chmod(mode)
    assert ("chmod 600" in run("init", "gateway").output) == warns


def test_check_fails_a_gateway_that_verifies_nothing(configure):
    configure(gateway={"secret": SECRET, "insecure_skip_verification": True})
    assert list(failed("check")) == ["gateway"]


def test_a_first_way_in_does_not_leave_the_app_open_in_silence():
    run("init", "health")
    assert "Remove required = false" not in run("init", "health").output
    assert "Remove required = false" in run("init", "dev").output
    assert "anonymous requests reach the app" in run("check").output


@pytest.mark.parametrize("in_dotenv", [False, True])
def test_init_writes_no_file_that_the_app_would_not_read(monkeypatch, in_dotenv):
    Path("mine.toml").touch()
    if in_dotenv:
        Path(".env").write_text("AUTHMW_CONFIG=mine.toml")
    else:
        monkeypatch.setenv("AUTHMW_CONFIG", "mine.toml")
    assert "mine.toml is there already" in run("init", "gateway").output
    assert not Path("authmw.toml").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["init"],
        ["init", "saml"],
        ["init", "dev", "--base-url", "app.test"],
        ["check"],
        ["check", "--release", "abc"],
        ["check", "--url", "app.test"],
        ["check", "--url", "http://127.0.0.1/?a"],
        ["explain", "a.b.c"],
        ["sign", "GET", "http://127.0.0.1/"],
    ],
    ids=" ".join,
)
def test_a_mistake_exits_with_2_and_writes_nothing(arguments):
    assert (run(*arguments).exit_code, list(Path().iterdir())) == (2, [])


def test_check_lists_every_problem_with_the_settings(configure):
    configure(gateway={"secret": SECRET, "max_skw": 1}, debug="maybe")
    assert len(re.findall("^FAIL settings", run("check").output, re.M)) == 2


@pytest.mark.parametrize("command", ["check", "db upgrade"])
@pytest.mark.parametrize("code", ["def find(:", "{}['DATABASE']"])
def test_a_hook_whose_module_raises_is_a_problem_with_the_settings(configure, command, code):
    Path("broken_hooks.py").write_text(code)
    configure(sessions={}, hooks={"find_user": "broken_hooks:find"})
    result = run(*command.split())
    assert (result.exit_code, "broken_hooks.py, line 1" in result.output) == (2, True)


@pytest.mark.slow
def test_a_hook_may_import_django_models(configure, monkeypatch):
    Path("project.py").write_text("INSTALLED_APPS = ['django.contrib.contenttypes']")
    Path("hooks.py").write_text("import django.contrib.contenttypes.models\nfind = print")
    configure(gateway={"secret": SECRET}, hooks={"find_user": "hooks:find"})
    monkeypatch.setenv("DJANGO_SETTINGS_MODULE", "project")
    subprocess.run([sys.executable, "-m", "authmw", "check"], check=True)


def test_an_empty_url_does_not_pass_for_a_checked_deployment(configure):
    configure(gateway={"secret": SECRET})
    assert (run("check").exit_code, run("check", "--url", "").exit_code) == (0, 2)


def test_check_asks_whether_the_local_provider_is_running(configure, provider):
    configure(providers={"dev": provider.settings(url=f"http://127.0.0.1:{free_port()}")})
    assert "authmw dev" in findings("check")["providers.dev"]["mend"]


def test_check_finds_a_callback_that_is_not_registered(configure):
    with served(Response('{"error": "redirect_uri_mismatch"}')) as url:
        configure(providers={"github": {"url": url, "client_id": "a", "client_secret": SECRET}})
        fix = findings("check")["providers.github"]["mend"]
    assert fix == "Register https://app.test/auth/github/callback"


@pytest.mark.parametrize("secret", [SECRET, "another-secret-of-the-other-app", None])
def test_check_passes_only_an_app_that_vouches_under_the_same_secret(configure, secret):
    vouching = {"secret": secret, "redirect_uris": ["https://app.test/sso/callback"]}
    other = make_settings(
        base_url="https://staff.test",
        secret_key=SECRET,
        sessions={},
        **{"sso_issuer": vouching} if secret else {},
    )
    with served(AuthMiddleware(Response(), other)) as url:
        configure(providers={"sso": {"url": url, "client_secret": SECRET}})
        assert list(failed("check")) == ([] if secret == SECRET else ["providers.sso"])


def test_check_tries_what_the_settings_name(configure, provider):
    configure(
        providers={"local": provider.settings()},
        issuers={"api": {"issuer": provider.url, "registered_only": True}},
    )
    found, servers = findings("check"), ["issuers.api", "providers.local"]
    assert {name: each["ok"] for name, each in found.items()} == dict.fromkeys(
        ["settings", "database", *servers, *(f"who enters by {each}" for each in servers)], True
    )
    assert "https://app.test/auth/local/callback" in found["providers.local"]["detail"]
    run("db", "upgrade")
    assert "no active service account" in findings("check")["database"]["detail"]
    ServiceAccounts().add("job", "1", "2")
    assert findings("check")["database"]["detail"] == (
        f"SQLite at {Path.cwd()}/authmw.db is at schema 7"
    )


def test_check_shows_both_values_of_an_issuer_that_differs(configure, provider):
    provider.discovery = {"issuer": "https://other.test"}
    configure(providers={"local": provider.settings()}, issuers={"api": {"issuer": provider.url}})
    problems = failed("check")
    assert problems.keys() == {"issuers.api", "providers.local"}
    assert all("https://other.test" in text and provider.url in text for text in problems.values())


def test_check_finds_wrong_credentials_no_keys_no_tables_and_no_mail_server(
    configure, provider, key_server
):
    configure(
        providers={"local": provider.settings(client_secret=SECRET)},
        issuers={"api": {"issuer": key_server.url}},
        auto_migrate=False,
        mail={"url": f"smtp://127.0.0.1:{free_port()}", "sender": "app@example.com"},
    )
    problems = failed("check")
    assert problems.keys() == {"providers.local", "issuers.api", "database", "mail"}
    assert "invalid_client" in problems["providers.local"]
    assert "authmw db upgrade" in run("check").output


@pytest.mark.parametrize("name", ["gunicorn", "uvicorn"])
@pytest.mark.slow
def test_check_and_sign_against_a_deployment(configure, provider, name, tmp_path):
    port, commit = free_port(), "3f2a9c1e" * 5
    url = f"http://127.0.0.1:{port}"
    health = {"client_id": "logi_1", "secret": SECRET, "release": commit}
    gateway = {"secret": SECRET, "required": False}
    configure(
        base_url=url, providers={"local": provider.settings()}, health=health, gateway=gateway
    )
    with serving(name, {}, port=port):
        assert list(findings("check", "--url", url, "--release", commit[:7])) == [
            "liveness",
            "release",
            "signed probe",
            "providers.local",
        ]
        assert failed("check", "--url", f"{url}/", "--release", commit) == {}
        assert failed("check", "--url", url, "--release", "3").keys() == {"release"}

        (tmp_path / "body").write_bytes(b"\xff\r\n")
        for data, size in (("it's $(true)", 12), ("@body", 3)):
            line = run(
                "sign", "post", f"{url}/é/[1]?b=2&a=%2F#top", "-d", data, "--user-id", "ada"
            ).output
            seen = json.loads(subprocess.check_output(["sh", "-c", line]))
            assert (seen["subject"], seen["size"]) == ("ada", size)
        assert run("sign", "GET", "/path").exit_code == 2

        newer = {"local": provider.settings(client_id="new", scopes="openid"), "email": {}}
        mail = {"url": "smtp://127.0.0.1", "sender": "app@example.com"}
        configure(
            base_url=url,
            providers=newer,
            mail=mail,
            health=health | {"secret": "another"},
            gateway=gateway,
        )
        problems = failed("check", "--url", url, "--release", "0" * 7)
    assert problems.keys() == {"release", "signed probe", "providers.local", "providers.email"}
    assert "client_id is 'local-client', expected 'new'; scope is" in problems["providers.local"]
    assert "liveness" in failed("check", "--url", url)


def test_explain_accepts_a_token_however_it_was_copied_and_runs_no_hook(configure, issuer):
    configure(issuers={"t": issuer.settings()}, hooks={"find_user": "sys:exit"})
    token = issuer.token("ada")
    for copied in (token, f"Authorization: Bearer {token}\r\n", f'\ufeff"{token}"'):
        result = run("explain", "-", text=copied)
        assert (result.exit_code, "subject='ada'" in result.output) == (0, True)
        assert token.rpartition(".")[2] not in result.output
        assert "if hooks.find_user then finds them" in result.output
    assert list(findings("explain", token)) == [
        "form",
        "issuer",
        "algorithm",
        "key",
        "signature",
        "clock",
        "audience",
        "verdict",
    ]


@pytest.mark.parametrize(
    ("claims", "step", "said"),
    [
        ({"aud": "other"}, "audience", "'other', expected one of ['https://app.test']"),
        ({"iss": "https://issuer.test/"}, "issuer", "expected one of 'https://issuer.test'"),
        ({"headers": {"kid": "old"}}, "key", "kid is 'old'"),
        ({"expires_in": -600}, "clock", "s ago"),
        ({"nbf": 2**40}, "clock", "s ahead"),
        ({"exp": 10**400, "sub": None}, "verdict", "sub is empty or missing"),
        ({"exp": "soon"}, "verdict", "exp is not a number"),
        ({"role": "guest"}, "verdict", "token_claim"),
    ],
)
def test_explain_names_the_step_that_fails(configure, issuer, claims, step, said):
    configure(issuers={"t": issuer.settings(claims={"role": "staff"})})
    problems = failed("explain", issuer.token(**{"role": "staff"} | claims))
    assert next(iter(problems)) == step
    assert said in problems[step]


def test_explain_shows_no_check_that_the_verifier_did_not_reach(configure, issuer):
    configure(issuers={"t": issuer.settings()})
    expired = findings("explain", issuer.token(expires_in=-600))
    assert list(expired)[-3:] == ["signature", "clock", "verdict"]
    malformed = findings("explain", issuer.token(exp="soon"))
    assert list(malformed) == ["form", "issuer", "verdict"]


def test_explain_sees_a_forgery_an_algorithm_and_a_required_gateway(configure, issuer):
    configure(
        issuers={"t": issuer.settings(algorithms=["RS256"])},
        gateway={"secret": SECRET, "required": True},
    )
    forged = issuer.token("eve").rpartition(".")[0] + "." + issuer.token().rpartition(".")[2]
    assert list(failed("explain", forged)) == ["signature", "verdict"]
    assert list(failed("explain", Issuer(algorithm="ES256").token())) == ["algorithm", "verdict"]
    assert list(failed("explain", issuer.token())) == ["gateway"]
    assert list(failed("explain", "opaque")) == ["form"]


@pytest.mark.slow
def test_dev_serves_the_provider_that_its_printed_settings_name(site):
    # A background job ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    command = [sys.executable, "-m", "authmw", "dev", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as dev:
        try:
            printed = ""
            while "client_secret" not in printed:
                printed += next(dev.stdout)
            values = tomllib.loads(printed)
            assert site(**values).browser().sign_in("dev").json()["email"] == "ada@example.com"
            busy = run("dev", "--port", values["providers"]["dev"]["url"].rpartition(":")[2])
            assert (busy.exit_code, "Choose another with --port" in busy.output) == (1, True)
        finally:
            dev.send_signal(signal.SIGINT)
    assert dev.returncode == 0
