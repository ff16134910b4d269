"""Today's schema. Times are Unix seconds. Every name has a prefix, to share the app's database."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Identity,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
)

REVISION = "7"
VERSION_TABLE = "authmw_version"
metadata = MetaData()

# With the app's own directory, a row holds only our state and a copy of the user, and `email_key`
# is null.
accounts = Table(
    "authmw_accounts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("email", Text),
    Column("email_key", Text),
    Column("name", Text),
    Column("provider", Text),
    Column("fields", Text, nullable=False),
    Column("disabled", Boolean, nullable=False),
    Column("mail_proven", Boolean, nullable=False),
    Column("totp_secret", Text),
    Column("totp_step", BigInteger, nullable=False),
    Column("created_at", Double, nullable=False),
    Index("authmw_accounts_email", "email_key", unique=True),
)
Index("authmw_accounts_newest", accounts.c.created_at.desc(), accounts.c.id)

links = Table(
    "authmw_links",
    metadata,
    Column("issuer", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("user_id", Text, nullable=False),
    Column("provider", Text, nullable=False),
    Column("label", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("last_used_at", Double),
    Index("authmw_links_user", "user_id"),
)

# The link that gave an account its email. Issuer and subject are null if it was set by hand.
email_sources = Table(
    "authmw_email_sources",
    metadata,
    Column("user_id", Text, primary_key=True),
    Column("issuer", Text),
    Column("subject", Text),
)

# An issuer has reported the account's email, given in lower case, for another subject.
disputes = Table(
    "authmw_disputes",
    metadata,
    Column("user_id", Text, primary_key=True),
    Column("issuer", Text, primary_key=True),
    Column("email", Text, nullable=False),
    Column("subject", Text),
)

sessions = Table(
    "authmw_sessions",
    metadata,
    Column("id", Text, primary_key=True),
    Column("user_id", Text, nullable=False),
    Column("provider", Text, nullable=False),
    Column("issuer", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("sid", Text),
    Column("profile", Text, nullable=False),
    Column("tokens", Text),
    Column("refresh_at", Double),
    Column("agent", Text),
    Column("address", Text),
    Column("created_at", Double, nullable=False),
    Column("seen_at", Double, nullable=False),
    Column("expires_at", Double, nullable=False),
    # How the person authenticated. All four are null in a session that began before schema 4.
    Column("auth_time", BigInteger),
    Column("acr", Text),
    Column("amr", Text),
    Column("second_factor", Boolean),
    Index("authmw_sessions_user", "user_id"),
    Index("authmw_sessions_subject", "issuer", "subject"),
    Index("authmw_sessions_sid", "sid"),
    Index("authmw_sessions_expiry", "expires_at"),
)

# Personal tokens. `store/tokens.py` describes the columns.
tokens = Table(
    "authmw_tokens",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("user_id", Text, nullable=False),
    Column("provider", Text, nullable=False),
    Column("issuer", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("app", Text, nullable=False),
    Column("base_url", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("scopes", Text, nullable=False),
    Column("read_only", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double, nullable=False),
    Column("last_used_at", Double),
    Index("authmw_tokens_digest", "digest", unique=True),
    Index("authmw_tokens_user", "user_id"),
    Index("authmw_tokens_subject", "issuer", "subject"),
    Index("authmw_tokens_expiry", "expires_at"),
)

# What each link's provider last said of its person. Personal tokens take their roles from it.
profiles = Table(
    "authmw_profiles",
    metadata,
    Column("issuer", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("app", Text, primary_key=True),
    Column("profile", Text),
    Column("checked_at", Double, nullable=False),
)

tickets = Table(
    "authmw_tickets",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("data", Text, nullable=False),
    Column("expires_at", Double, nullable=False),
    Index("authmw_tickets_owner", "owner"),
    Index("authmw_tickets_expiry", "expires_at"),
)

clients = Table(
    "authmw_clients",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("issuer", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("email", Text),
    Column("user_id", Text, nullable=False),
    Column("active", Boolean, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("updated_at", Double, nullable=False),
    Index("authmw_clients_subject", "issuer", "subject", unique=True),
    sqlite_autoincrement=True,
)

merges = Table(
    "authmw_merges",
    metadata,
    Column("issuer", Text, primary_key=True),
    Column("subject", Text, primary_key=True),
    Column("survivor", Text, nullable=False),
    Column("via", Text, nullable=False),
    Column("occurred_at", Double, nullable=False),
    Index("authmw_merges_survivor", "issuer", "survivor"),
)

# Webhook events are kept for good to stop replays, since logi does not sign its timestamp.
# `payload` is null once the app has taken the event.
events = Table(
    "authmw_events",
    metadata,
    Column("webhook", Text, primary_key=True),
    Column("id", Text, primary_key=True),
    Column("type", Text, nullable=False),
    Column("payload", Text),
    Column("received_at", Double, nullable=False),
)

# The record. `AuditEvent` describes the columns.
activity = Table(
    "authmw_activity",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("detail", Text, nullable=False),
    Column("provider", Text),
    Column("actor", Text),
    Column("address", Text),
    Column("at", Double, nullable=False),
    # The row's texts with their case folded, for a search.
    Column("search_text", Text),
    Column("user_id", Text),
    Column("issuer", Text),
    Column("subject", Text),
    Column("email", Text),
    Column("name", Text),
    Column("actor_id", Text),
    Column("client", Text),
    # An event's `before` and `after`, as JSON.
    Column("old_values", Text),
    Column("new_values", Text),
    Index("authmw_activity_user", "user_id", "kind", "id"),
    Index("authmw_activity_kind", "kind", "id"),
    Index("authmw_activity_time", "at"),
)

state = Table(
    "authmw_state",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
)

# Triggers list here each session, account and subject that changes, in the order of commits.
changes = Table(
    "authmw_changes",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), Identity(), primary_key=True),
    Column("name", Text, nullable=False),
    sqlite_autoincrement=True,
)

# The triggers that the migrations make, for `authmw check` to look for.
_EVENTS = ("insert", "update", "delete")
_WATCHED = [table.name for table in (sessions, accounts, links, merges, clients, tokens, profiles)]
SQLITE_TRIGGERS = frozenset(
    {f"{table}_{event}" for table in _WATCHED for event in _EVENTS}
    - {f"{table.name}_insert" for table in (sessions, tokens, profiles)}
    | {"authmw_changes_trim"}
    | {f"authmw_state_{note}_{event}" for note in ("source", "dispute") for event in _EVENTS}
)
POSTGRES_TRIGGERS = SQLITE_TRIGGERS.union(
    (f"{table}_truncate" for table in _WATCHED),
    (f"{table.name}_sequence" for table in (changes, activity, clients)),
)
