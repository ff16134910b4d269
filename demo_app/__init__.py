"""A small school portal behind authmw, served as ASGI (Starlette) and as WSGI (Flask)."""
