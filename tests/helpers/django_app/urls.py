import hashlib

from asgiref.sync import sync_to_async
from django.contrib import admin, auth
from django.contrib.auth.decorators import login_required, permission_required
from django.contrib.auth.views import LoginView
from django.dispatch import Signal
from django.http import HttpResponse, JsonResponse, StreamingHttpResponse
from django.urls import path
from django.views.decorators.cache import cache_control
from rest_framework.permissions import IsAuthenticated
from rest_framework.response import Response
from rest_framework.views import APIView

import authmw
from authmw.integrations import django as guards
from authmw.integrations.rest_framework import Authentication
from authmw.manage import Accounts


def home(request):
    seen = {
        "user": request.user.get_username(),
        "digest": hashlib.sha256(request.body).hexdigest(),
        "headers": {name.lower(): value for name, value in request.headers.items()},
        "remote_user": request.META.get("REMOTE_USER"),
    }
    return JsonResponse(authmw.get_identity(request).to_dict() | seen)


async def async_home(request):
    return JsonResponse({"user": (await request.auser()).get_username()})


async def async_logout(request):
    await auth.alogout(request)
    return await async_home(request)


def own_login(request):
    auth.login(request, user := auth.get_user_model().objects.get(username="root"))
    return Accounts(guards.get_settings()).start_session(request, HttpResponse(), str(user.pk))


def start_session(request):
    """A login of the app's own that does not call Django's."""
    return Accounts(guards.get_settings()).start_session(request, HttpResponse(), request.GET["id"])


def note(request):
    """Gives the note in Django's session, after storing the one in the query."""
    if "text" in request.GET:
        request.session["note"] = request.GET["text"]
    return JsonResponse({"note": request.session.get("note")})


def announce_login(request):
    """Sends Django's signal without calling `login()`, as libraries that issue tokens do."""
    auth.user_logged_in.send(type(request.user), request=request, user=request.user)
    return HttpResponse()


password_form = LoginView.as_view(
    template_name="admin/login.html", redirect_authenticated_user=True
)
between_events = Signal()


def events(request):
    """Its caller may lose their access between the two events."""
    accounts, user_id = Accounts(guards.get_settings()), str(request.user.pk)

    def chunks():
        yield b"data: 1\n\n"
        if "disable" in request.GET:
            accounts.disable(user_id)
        between_events.send(None)
        yield b"data: 2\n\n"

    async def async_chunks():
        rest = chunks()
        while chunk := await sync_to_async(next)(rest, None):
            yield chunk

    content = async_chunks() if hasattr(request, "scope") else chunks()
    return StreamingHttpResponse(content, content_type="text/event-stream")


class Api(APIView):
    authentication_classes = (Authentication,)
    permission_classes = (IsAuthenticated,)

    def post(self, request):
        return Response([request.user.get_username(), request.auth.method, request.data])


urlpatterns = [
    path("", home),
    path("open", home),
    path("café", home),
    path("async", async_home),
    path("async-logout", async_logout),
    path("own-login", own_login),
    path("start-session", start_session),
    path("note", note),
    path("announce-login", announce_login),
    path("password", password_form),
    path("members", login_required(home)),
    path("guarded", guards.person_required(home)),
    path("editors", guards.roles_required("editors")(home)),
    path("permitted", permission_required("auth.view_user", raise_exception=True)(home)),
    path("asks-again", permission_required("auth.view_user", "/auth/login")(home)),
    path("cached", cache_control(max_age=60)(home)),
    path("events", events),
    path("api", Api.as_view()),
    path("admin/", admin.site.urls),
]
