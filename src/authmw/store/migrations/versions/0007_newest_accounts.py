"""An index that lists accounts from the newest.

While it is built, accounts can be read but not written. That is about a second for each million.
"""

from alembic import op
from sqlalchemy import text

revision = "7"
down_revision = "6"

# Running workers write to the tables in any order. Waiting briefly for the lock, and then trying
# again, keeps their other writes from queueing behind it.
_LOCK = """
DO $$ DECLARE usual text := current_setting('lock_timeout'); BEGIN
SET LOCAL lock_timeout = '100ms';
LOOP BEGIN
LOCK TABLE authmw_accounts IN SHARE MODE;
EXIT;
EXCEPTION WHEN lock_not_available THEN NULL;
END; END LOOP;
PERFORM set_config('lock_timeout', usual, true);
END $$"""


def upgrade() -> None:
    if op.get_bind().dialect.name != "sqlite":
        op.execute(_LOCK)
    op.create_index("authmw_accounts_newest", "authmw_accounts", [text("created_at DESC"), "id"])
