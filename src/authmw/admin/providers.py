"""The admin page of providers."""

from authmw.admin.request import AdminRequest
from authmw.manage import Providers
from authmw.pipeline.response import Response


def providers_page(admin: AdminRequest) -> Response:
    page, providers = admin.page, admin.manager(Providers)
    if page.is_post:
        providers.switch(page.form.get("name") or None, on=admin.action(("on", "off")) == "on")
        return admin.go("providers")
    return admin.render("providers", providers=providers.states(), all_on=providers.all_on())
