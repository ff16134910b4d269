"""What the admin pages and the commands do, for an app to call too. All of it blocks."""

from authmw.manage.accounts import Accounts, SessionInfo
from authmw.manage.operations import Activity, Providers, ProviderState, reconcile
from authmw.manage.service_accounts import ServiceAccounts
from authmw.store.clients import ServiceAccount
from authmw.store.links import Link

__all__ = [
    "Accounts",
    "Activity",
    "Link",
    "ProviderState",
    "Providers",
    "ServiceAccount",
    "ServiceAccounts",
    "SessionInfo",
    "reconcile",
]
