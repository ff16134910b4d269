"""Alembic runs this, inside the transaction that `authmw.store.migrate` opened."""

from alembic import context

context.configure(**context.config.attributes)
context.run_migrations()
