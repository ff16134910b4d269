"""`authmw serve`, which runs authmw by itself for a proxy to ask."""

import gc
import logging
import logging.config
import signal
import sys

import click

from authmw.support.log import logger

PORT = 9401
# Proxies keep an idle connection for up to two minutes. If we closed it first, a request that was
# already on its way would fail.
KEEP_ALIVE = 130
# The seconds that requests get to finish after SIGTERM. Docker kills a process after ten.
GRACE = 8


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Drops uvicorn's advice to install a WebSocket library.

    Caddy passes a handshake's Upgrade header on when it asks us, and we rightly ignore it.
    """
    return not str(record.msg).startswith(("Unsupported upgrade", "No supported WebSocket"))


_LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"uvicorn.error": {"level": "INFO", "filters": [_is_worth_logging]}},
}


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The IP address to listen on.")
@click.option("--port", type=click.IntRange(1, 65535), default=PORT, show_default=True)
@click.option("--workers", type=click.IntRange(1, 256), default=1, show_default=True)
def serve(host: str, port: int, workers: int) -> None:
    """Serve forward auth, the pages and the health probes, with no app behind them."""
    try:
        import uvicorn
    except ImportError:
        raise click.ClickException(
            "This command needs uvicorn. Install authmw with its extra: "
            "pip install 'path/to/authmw[serve]'"
        ) from None
    from authmw.cli.serve_app import make_app

    if not host.strip():  # An unset variable in a script must not mean every interface.
        raise click.BadParameter("it must be an IP address", param_hint="--host")
    logging.config.dictConfig(_LOGGING)
    app = make_app()  # Bad settings stop the command here, before any worker starts.
    if app.settings.forward_auth is None:
        logger.warning("the settings have no [forward_auth], so a proxy that asks gets 404")
    # What start-up made lives for ever, so later collections need not look through it.
    gc.collect()
    gc.freeze()
    # uvicorn raises the signal again once it has stopped, which would look like a crash.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        uvicorn.run(
            app if workers == 1 else f"{make_app.__module__}:{make_app.__name__}",
            factory=workers > 1,
            host=host,
            port=port,
            workers=workers,
            ws="none",
            proxy_headers=False,  # trusted_proxies must be compared with the real peer.
            access_log=False,  # A query may hold a code.
            server_header=False,
            date_header=False,  # The proxy adds its own.
            log_config=_LOGGING,
            timeout_keep_alive=KEEP_ALIVE,
            timeout_graceful_shutdown=GRACE,
            timeout_worker_healthcheck=60,
        )
    except SystemExit as stop:  # uvicorn has logged why, and has exit codes of its own.
        sys.exit(1 if stop.code else 0)
