"""The record gains who, to whom, and the values before and after.

Every new column is nullable, so workers that started on the fifth schema keep running.
"""

import time
import unicodedata

from alembic import op
from sqlalchemy import Column, Text, text

revision = "6"
down_revision = "5"

_TABLE = "authmw_activity"
_COLUMNS = "search_text user_id issuer subject email name actor_id client old_values new_values"


def upgrade() -> None:
    for name in _COLUMNS.split():
        op.add_column(_TABLE, Column(name, Text))
    op.create_index("authmw_activity_user", _TABLE, ["user_id", "kind", "id"])
    op.create_index("authmw_activity_kind", _TABLE, ["kind", "id"])
    op.create_index("authmw_activity_time", _TABLE, ["at"])
    db = op.get_bind()
    # The fifth schema kept at most 1,000 rows of each of two kinds.
    earlier = text("SELECT id, reason, detail, provider, actor, address FROM authmw_activity")
    if rows := [{"id": row[0], "text": _folded(row[1:])} for row in db.execute(earlier)]:
        db.execute(text("UPDATE authmw_activity SET search_text = :text WHERE id = :id"), rows)
        # These rows had no age limit, so their time to be kept counts from this moment.
        note = text("INSERT INTO authmw_state (name, value) VALUES ('record kept from', :now)")
        db.execute(note, {"now": str(time.time())})


def _folded(values: tuple[str | None, ...]) -> str:
    return unicodedata.normalize("NFKC", "\n".join(filter(None, values))).casefold()
