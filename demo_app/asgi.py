"""The portal on Starlette."""

from urllib.parse import parse_qsl

from starlette.applications import Starlette
from starlette.authentication import requires
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from authmw import Refused, Settings, get_identity
from authmw.asgi import AuthMiddleware
from authmw.manage import Accounts
from demo_app.school import School
from demo_app.tour.pages import identity_page, login_page


def create_app(settings: Settings, school: School) -> Starlette:
    async def home(request: Request) -> HTMLResponse:
        return HTMLResponse(identity_page("Starlette", get_identity(request), settings))

    async def whoami(request: Request) -> JSONResponse:
        return JSONResponse(get_identity(request).to_dict())

    async def login(request: Request) -> Response:
        """The school's own password login. A real one also needs a CSRF check and a limit."""
        form = dict(parse_qsl((await request.body()).decode(errors="replace")))
        user_id, password = form.get("user", ""), form.get("password", "")
        if not await run_in_threadpool(school.check_password, user_id, password):
            return HTMLResponse(login_page("Wrong user or password.", user_id, settings), 403)
        start = Accounts(settings).start_session
        email = f"{user_id}@example.com"  # The school gave it out, so it counts as proven.
        name = school.accounts[user_id].name
        try:
            return await run_in_threadpool(
                start, request, Response(), user_id, email=email, name=name
            )
        except Refused as refused:
            return HTMLResponse(login_page(str(refused), user_id, settings), 403)

    @requires("authmw:person", status_code=401)
    async def projects(request: Request) -> JSONResponse:
        return JSONResponse({"projects": get_identity(request).user.projects})

    async def add_to_class(request: Request) -> JSONResponse:
        try:
            body = await request.json()
        except ValueError:
            body = None
        return JSONResponse(*school.add_to_class(get_identity(request).user, body))

    app = Starlette(
        routes=[
            Route("/", home),
            Route("/office", home),
            Route("/whoami", whoami),
            Route("/login", login, methods=["POST"]),
            Route("/projects", projects),
            Route("/api/v1/students/add_to_class", add_to_class, methods=["POST"]),
        ]
    )
    app.add_middleware(AuthMiddleware, settings=settings)
    return app
