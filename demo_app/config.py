"""The demo's settings. A real app would keep these in authmw.toml and the environment."""

from authmw import Settings
from authmw.testing import Issuer
from demo_app.school import School

SERVICE_ACCOUNT = "1047"


def make_settings(school: School, issuer: Issuer, gateway_secret: str) -> Settings:
    return Settings(
        _isolated=True,
        debug=True,
        public_paths=["/"],
        health={},
        gateway={"secret": gateway_secret, "required": False},
        issuers={"cloud": issuer.settings(preset="google", subjects={SERVICE_ACCOUNT: "42"})},
        hooks={"find_user": school.find_user, "on_missing_user": school.on_missing_user},
    )
