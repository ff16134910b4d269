"""Roles, and rules by path."""

import pytest
from django.test import override_settings

import authmw
from authmw import ConfigurationError
from authmw.settings.model import warnings_of
from authmw.testing import gateway_headers, sign_in_as
from tests.helpers import frameworks  # noqa: F401 - it configures Django
from tests.helpers.clients import SECRET, bearer, make_settings, outcome

pytestmark = pytest.mark.usefixtures("ready_tables")
ADMIN = {"admin": {"paths": ["/admin/*"], "roles": ["admin"]}}
IN, OUT, NOBODY = (200, "bearer"), (403, "rule_unmet"), (401, "no_credentials")


@pytest.fixture
def api(serve, issuer):
    return lambda **values: serve(issuers={"a": issuer.settings(roles_claim="roles")}, **values)


@pytest.mark.parametrize(
    ("named", "claims", "roles"),
    [
        ("g", {"g": "Domain Admins"}, ["Domain Admins"]),
        ("g", {"g": ["a", 7, None, True, {"x": 1}, ["y"], ""]}, ["7", "a"]),
        ("urn:zitadel:roles", {"urn:zitadel:roles": {"a": {"1": "x"}, "b": False}}, ["a"]),
        (["realm.roles", "g"], {"realm": {"roles": ["a"]}, "g": "b"}, ["a", "b"]),
        ("https://x.test/roles", {"https://x.test/roles": ["a"]}, ["a"]),
        ("g.h", {"g": 1.5}, []),
        ([], {"roles": ["admin"], "groups": ["admin"]}, []),
    ],
)
def test_roles_come_only_from_the_named_claims(serve, site, issuer, provider, named, claims, roles):
    client = serve(issuers={"a": issuer.settings(roles_claim=named)})
    assert client.get("/", bearer(issuer.token(**claims))).json()["roles"] == roles
    provider.people["ada"] |= claims
    app = site(providers={"local": provider.settings(roles_claim=named)})
    assert app.browser().sign_in().json()["roles"] == roles


def test_a_huge_roles_claim_is_read_whole_or_refused(api, local, issuer, provider):
    client, roles = api(rules=ADMIN), [*(f"group-{n}" for n in range(10_000)), "admin"]
    assert outcome(client.get("/admin", bearer(issuer.token(roles=roles[-300:])))) == IN
    reply = client.get("/admin", bearer(issuer.token(roles=roles)))
    assert outcome(reply) == (431, "header_too_large")
    app = local({"roles_claim": "roles"}, rules=ADMIN)
    provider.people["ada"]["roles"] = roles
    browser = app.browser()
    assert (browser.sign_in().refusal[1], browser.whoami()) == ("id_token_invalid", None)
    provider.people["ada"]["roles"] = roles[-3000:]
    browser.sign_in()
    browser.sites = (app.restarted(),)
    assert browser.open("/admin").json()["roles"] == sorted(roles[-3000:])


OVERAGES = pytest.mark.parametrize(
    ("claims", "is_told"),
    [
        ({"_claim_names": {"groups": "src1"}}, True),
        ({"hasgroups": True}, True),
        ({"hasgroups": True, "groups": []}, False),
    ],
)


@OVERAGES
def test_the_log_says_when_groups_were_left_out(serve, issuer, caplog, claims, is_told):
    def call(**keys):
        caplog.clear()
        reply = serve(issuers={"a": issuer.settings(**keys)}).get("/", token)
        assert ("groups were left out" in caplog.text) == is_told
        return reply

    token = bearer(issuer.token(**claims))
    assert call(roles_claim="groups").json()["roles"] == []
    assert call(claims={"groups": "staff"}).status_code == 401


@OVERAGES
def test_it_says_so_at_a_sign_in_too(local, provider, caplog, claims, is_told):
    def sign_in(**keys):
        caplog.clear()
        page = local(keys).browser().sign_in()
        assert ("groups were left out" in caplog.text) == is_told
        return page

    provider.people["ada"] |= claims
    assert sign_in(roles_claim="groups").json()["roles"] == []
    assert sign_in(claims={"groups": "staff"}).status == 403


@pytest.mark.parametrize(
    "path",
    [
        "/admin",
        "/admin/",
        "/ADMIN/x",
        "//admin",
        "/./admin",
        "/x/../admin",
        "/admin;a/x",
        "/admin%2Fx",
        "/%2561dmin",
        "/admin%0A",
        "/x%5C..%5Cadmin",
        "/x/..;/admin",
        "/%2525252561dmin",
    ],
)
def test_every_spelling_needs_the_role(api, issuer, path):
    client = api(rules=ADMIN, required=False)
    assert outcome(client.get(path)) == NOBODY
    assert outcome(client.get(path, bearer(issuer.token(roles=["Admin"])))) == OUT
    assert outcome(client.get(path, bearer(issuer.token(roles=["admin"])))) == IN


@pytest.mark.parametrize(
    "path", ["/", "/administrator", "/x/admin", "/x//y", "/a%2Fb", "/x;admins"]
)
def test_other_paths_need_none(api, issuer, path):
    assert outcome(api(rules=ADMIN).get(path, bearer(issuer.token()))) == IN


@pytest.mark.parametrize("path", ["/files/Admin%20Guide.pdf", "/wiki/REST%20API"])
def test_a_space_inside_a_segment_brings_in_no_rule(api, issuer, path):
    client = api(rules={"a": {"paths": ["/admin/*", "/api/*"], "roles": "admin"}})
    assert outcome(client.get(path, bearer(issuer.token()))) == IN


def test_a_space_inside_a_segment_leaves_a_path_public(api):
    client = api(rules=ADMIN, public_paths=["/blog/*"])
    assert outcome(client.get("/blog/admin%20tips")) == (200, None)


def test_a_path_in_doubt_needs_only_the_rules_that_its_readings_match(api, issuer):
    assert outcome(api(rules=ADMIN).get("/wiki//admin;1/C%23", bearer(issuer.token()))) == IN


def test_a_path_with_too_many_readings_needs_every_rule_for_its_method(api, issuer):
    client = api(rules=ADMIN | {"write": {"paths": "/notes", "methods": "POST", "roles": "write"}})
    path = f"/x/%{'25' * 100}"
    assert outcome(client.get(path, bearer(issuer.token()))) == OUT
    assert outcome(client.get(path, bearer(issuer.token(roles=["admin"])))) == IN


def test_the_log_says_how_else_a_refused_path_can_be_read(api, issuer, caplog):
    api(rules=ADMIN).get("/x/../admin", bearer(issuer.token()))
    assert "The path is in doubt: the app might read it as ['/admin']" in caplog.text


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/pay.json", OUT),
        ("/pay.JSON/", OUT),
        ("/api/.json", OUT),
        ("/teams/a/keys.csv", OUT),
        ("/pay.json/x", IN),
        ("/payslip.json", IN),
    ],
)
def test_a_rule_covers_a_format_suffix(api, issuer, path, expected):
    client = api(rules={"a": {"paths": ["/pay/*", "/api/", "/teams/*/keys"], "roles": "a"}})
    assert outcome(client.get(path, bearer(issuer.token()))) == expected


@pytest.mark.parametrize("ruled", ["/api/pay", "/api/pay/*"])
@pytest.mark.parametrize(("public", "status"), [("/api/pay.json", 200), ("/api/*", 401)])
def test_a_format_suffix_escapes_a_rule_only_if_it_is_listed_as_public(api, ruled, public, status):
    client = api(rules={"a": {"paths": ruled, "roles": "a"}}, public_paths=[public])
    assert client.get("/api/pay.json").status_code == status


def test_a_file_below_a_public_path_escapes_a_wider_rule(api):
    client = api(rules={"a": {"roles": "a"}}, public_paths=["/static/*"])
    assert client.get("/shop/static/a.css", mount="/shop").status_code == 200


def test_an_inner_star_also_stands_for_a_segment_with_an_encoded_slash(api, issuer):
    client = api(rules={"a": {"paths": "/teams/*/keys", "roles": "admin"}})
    paths = "/teams/a/keys", "/teams/a/keys/", "/teams/a%2Fb/keys", "/teams/a/b/keys"
    assert [outcome(client.get(p, bearer(issuer.token()))) for p in paths] == [OUT, OUT, OUT, IN]


def test_a_prefix_that_the_app_may_take_off_hides_no_rule(api, issuer):
    client = api(rules=ADMIN, base_url="https://app.test/shop")
    assert outcome(client.get("/shop/admin", bearer(issuer.token()))) == OUT


def test_a_rule_that_names_the_mount_point_still_guards(api, issuer):
    client = api(
        rules={"a": {"paths": "/shop/admin/*", "roles": "a"}}, base_url="https://a.test/shop"
    )
    assert outcome(client.get("/shop/admin", bearer(issuer.token()), mount="/shop")) == OUT


def test_a_rule_may_name_a_mount_point_that_only_the_server_knows(api, issuer):
    rules = {"a": {"paths": "/shop/admin/*", "roles": "a"}}
    client = api(rules=rules, public_paths=["/admin/static/*"])
    assert outcome(client.get("/shop/admin", bearer(issuer.token()), mount="/shop")) == OUT
    assert client.get("/shop/admin/static/a", mount="/shop").status_code == 200


def test_a_star_in_a_rule_does_not_stand_for_the_mount_point(api, issuer):
    client = api(rules={"a": {"paths": "/*/keys", "roles": "a"}}, base_url="https://a.test/shop")
    assert outcome(client.get("/shop/keys", bearer(issuer.token()), mount="/shop")) == IN


def test_djangos_forced_script_name_hides_no_rule(api, issuer):
    with override_settings(FORCE_SCRIPT_NAME="/api"):
        assert outcome(api(rules=ADMIN).get("/api/admin", bearer(issuer.token()))) == OUT


def test_every_matching_rule_must_hold(api, issuer, caplog):
    write = {"methods": ["post"], "scopes": ["a", "b"]}
    client = api(rules=ADMIN | {"write": write, "read": {"methods": "GET", "scopes": "a"}})
    both = bearer(issuer.token(roles="admin", scopes="a b"))
    assert outcome(client.post("/admin", both)) == IN
    assert outcome(client.post("/admin", bearer(issuer.token(scopes="a b")))) == OUT
    assert "rules.admin needs one of the roles ['admin']" in caplog.text
    reply = client.post("/admin", bearer(issuer.token(roles="admin", scopes="a")))
    assert reply.headers["www-authenticate"] == 'Bearer error="insufficient_scope", scope="a b"'
    assert "rules.write needs a b" in caplog.text
    assert client.request("HEAD", "/", bearer(issuer.token())).status_code == 403
    assert client.request("PUT", "/", bearer(issuer.token())).status_code == 200


@pytest.mark.parametrize(
    ("claims", "expected"),
    [
        ({"email": "ADA@example.com", "email_verified": True}, IN),
        ({"email": "bo@corp.test", "email_verified": True}, IN),
        ({"roles": ["ops"]}, IN),
        ({"email": "ada@example.com"}, OUT),
        ({"email": "bo@eu.corp.test", "email_verified": True}, OUT),
        ({"email": "bo@evil.test@corp.test", "email_verified": True}, OUT),
        ({"email": "@corp.test", "email_verified": True}, OUT),
    ],
)
def test_a_role_or_a_verified_address_will_do(api, issuer, claims, expected):
    client = api(rules={"a": {"roles": "ops", "emails": ["ada@example.com", "*@Corp.test"]}})
    assert outcome(client.get("/", bearer(issuer.token(**claims)))) == expected


def test_the_more_specific_of_a_rule_and_a_public_path_wins(api):
    client = api(rules=ADMIN, public_paths=["/*", "/admin/static/*"])
    paths = "/x", "/admin/static/a", "/admin/x", "/admin/static/../x"
    assert [client.get(path).status_code for path in paths] == [200, 200, 401, 401]


@pytest.mark.parametrize("public", ["/admin/*", "/ADMIN/*", "/*/badge"])
def test_a_tie_stops_start_up(public):
    with pytest.raises(ConfigurationError, match=r"rules\.admin\.paths: .* neither is more"):
        make_settings(required=False, rules=ADMIN, public_paths=[public])


@pytest.mark.parametrize(
    "rule",
    [{}, {"roles": []}, {"roles": "*"}, {"emails": "example.com"}, {"scopes": ['a"b']}]
    + [
        {"roles": "a", "paths": p}
        for p in ([], "admin", "/admin*", "/a/../b", "/a/<id>", "/a/:id", "/(a|b)")
    ]
    + [{"roles": "a", "methods": "PSOT"}],
    ids=str,
)
def test_a_bad_rule_stops_start_up(rule):
    with pytest.raises(ConfigurationError, match=r"rules\.x"):
        make_settings(required=False, rules={"x": rule})


def test_rules_hold_for_the_gateway_and_strategies_and_spare_probes_and_preflights(serve):
    def key(request):
        return request.header("x-key") and authmw.Identity(
            subject="a", roles=request.header("x-key")
        )

    gateway = {"secret": SECRET, "required": False}
    client = serve(
        gateway=gateway,
        strategies=[key],
        health={},
        pass_preflight=True,
        rules={"a": {"roles": "ops"}},
    )
    signed = gateway_headers(make_settings(gateway=gateway), user_id="ada")
    tries = signed, {"X-Key": "dev"}, {"X-Key": "ops"}
    assert [client.get("/", each).status_code for each in tries] == [403, 403, 200]
    assert client.get("/healthz").status_code == 200
    preflight = {"Origin": "https://a.test", "Access-Control-Request-Method": "PUT"}
    assert client.request("OPTIONS", "/", preflight).status_code == 200


def test_a_browser_is_sent_to_sign_in_and_the_wrong_person_can_sign_out(site, provider):
    section = provider.settings(roles_claim="roles")
    app = site(
        providers={"local": section}, rules={"a": {"roles": "admin"}}, admin={"roles": "admin"}
    )
    browser = app.browser()
    assert browser.open("/x").url == "https://app.test/auth/login?next=/x"
    page = browser.sign_in(sub="bo")
    assert page.refusal == OUT
    assert "You are signed in as bo@example.com." in page.text
    assert page.link("Sign out") == "https://app.test/auth/logout?next=/"
    assert [browser.open(p).status for p in ("/auth/account", "/auth/admin")] == [200, 403]
    assert (browser.sign_in().status, browser.open("/auth/admin").status) == (200, 200)


def test_rules_that_cannot_hold_or_rest_on_unsigned_scopes_are_warned_of():
    rules = {"a": {"roles": "x"}, "b": {"emails": "@a.test"}, "c": {"scopes": "x"}}
    said = dict(warnings_of(make_settings(gateway={"secret": SECRET}, rules=rules)))
    assert "no section has a roles_claim" in said["rules.a"]
    assert "no way in proves an email" in said["rules.b"]
    assert "signature does not cover" in said["rules.c"]


def test_a_test_can_give_roles_only_through_an_issuer(api, issuer):
    assert (
        outcome(api(rules=ADMIN).get("/admin", sign_in_as(issuer, "a", roles=["admin"]).headers()))
        == IN
    )
    with pytest.raises(ConfigurationError, match="no roles"):
        sign_in_as(make_settings(gateway={"secret": SECRET}), "a", roles="admin")
