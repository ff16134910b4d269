"""Brings a database to today's schema."""

from pathlib import Path

from sqlalchemy import Connection, column, inspect, select, table

from authmw.store.tables import VERSION_TABLE
from authmw.support.process import Lock

AUTOGENERATE_WARNING = (
    "the database has an alembic_version table, and the app's Alembic autogenerate (such as "
    "`flask db migrate`) drops authmw's tables unless it is given "
    "include_name=authmw.integrations.alembic.include_name"
)
# Only one thread migrates at a time, because Alembic keeps its context in module variables.
_running = Lock()


def revision_of(db: Connection) -> str | None:
    if not inspect(db).has_table(VERSION_TABLE):
        return None
    found: str | None = db.scalar(select(table(VERSION_TABLE, column("version_num"))))
    return found


def upgrade(db: Connection) -> None:
    # Alembic is imported here, because it is slow to import and seldom needed.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": db, "version_table": VERSION_TABLE})
    location = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    with _running:
        command.upgrade(config, "head")
