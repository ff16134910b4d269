"""The admin pages of the record."""

from authmw.admin.request import AdminRequest
from authmw.manage import Activity
from authmw.pipeline.response import Response


def failures_page(admin: AdminRequest) -> Response:
    return admin.render("failures", **admin.paged(admin.manager(Activity).failures))


def changes_page(admin: AdminRequest) -> Response:
    return admin.render("changes", **admin.paged(admin.manager(Activity).changes))
