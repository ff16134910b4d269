"""The portal on Starlette."""

from starlette.applications import Starlette
from starlette.authentication import requires
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from authmw import Settings, get_identity
from authmw.asgi import AuthMiddleware
from demo_app.school import School


def create_app(settings: Settings, school: School) -> Starlette:
    async def whoami(request: Request) -> JSONResponse:
        return JSONResponse(get_identity(request).to_dict())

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
            Route("/", whoami),
            Route("/projects", projects),
            Route("/api/v1/students/add_to_class", add_to_class, methods=["POST"]),
        ]
    )
    app.add_middleware(AuthMiddleware, settings=settings)
    return app
