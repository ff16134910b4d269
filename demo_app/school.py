"""The portal's own data and rules. Nothing here depends on a framework."""

import hashlib
import hmac
import secrets
from collections import deque
from dataclasses import dataclass, field
from email.message import EmailMessage
from typing import Any

from authmw import Identity, Refused, Request, SignUp

Answer = tuple[dict[str, Any], int]


def _hash(password: str, salt: str) -> bytes:
    return hashlib.scrypt(password.encode(), salt=salt.encode(), n=2**14, r=8, p=1)


@dataclass
class User:
    name: str
    projects: list[str] = field(default_factory=list)
    classes: set[int] = field(default_factory=set)


class School:
    def __init__(self) -> None:
        ada = User("Ada", projects=["Orbits", "Tides"], classes={123})
        self.accounts = {"42": ada, "teacher": User("Teacher")}
        self.passwords = {"teacher": _hash("chalk and slate", "teacher")}
        self.api_keys: dict[str, str] = {}
        self.inbox: deque[EmailMessage] = deque(maxlen=20)
        self.gateway_users = {"ada": ada}
        self.students = {456, 457}
        self.rosters: dict[int, set[int]] = {123: set(), 124: set()}

    def find_user(self, identity: Identity) -> User | None:
        if identity.method == "gateway":
            return self.gateway_users.get(identity.subject or "")
        return self.accounts.get(identity.user_id or "")

    def on_missing_user(self, identity: Identity) -> User | None:
        """Makes a user on the first call of anyone whom the gateway proves, or who was invited."""
        user = User(identity.name or identity.email or "Someone")
        if identity.method == "gateway" and identity.subject:
            return self.gateway_users.setdefault(identity.subject, user)
        if identity.method == "session" and identity.user_id:
            return self.accounts.setdefault(identity.user_id, user)
        return None

    def provision(self, sign_up: SignUp) -> dict[str, Any]:
        """Gives a new account a user and an API key. The result is the sign-up API's answer."""
        account, key = sign_up.account, secrets.token_urlsafe(24)
        self.accounts.setdefault(account.id, User(account.name or account.email or "Someone"))
        self.api_keys[key] = account.id
        return {"account": {"identifier": account.id, "name": account.name}, "api_key": key}

    def api_key(self, request: Request) -> Identity | None:
        """A strategy: the school's own way in."""
        if (key := request.header("X-Api-Key")) is None:
            return None
        if key not in self.api_keys:
            raise Refused("unknown key")
        return Identity(user_id=self.api_keys[key])

    def has_password(self, user_id: str) -> bool:
        return user_id in self.passwords

    def check_password(self, user_id: str, password: str) -> bool:
        return hmac.compare_digest(_hash(password, user_id), self.passwords.get(user_id, b""))

    def send_mail(self, message: EmailMessage) -> None:
        self.inbox.appendleft(message)

    def add_to_class(self, user: User | None, body: object) -> Answer:
        fields = body if isinstance(body, dict) else {}
        clazz, student = fields.get("clazz_id"), fields.get("student_id")
        if type(clazz) is not int or type(student) is not int:
            return {"success": False, "message": "Send clazz_id and student_id as numbers"}, 400
        if user is None or clazz not in user.classes:
            return {"success": False, "message": "Not your class"}, 403
        if student not in self.students:
            return {"success": False, "message": "No such student"}, 404
        self.rosters[clazz].add(student)
        return {"success": True, "by": user.name, "roster": sorted(self.rosters[clazz])}, 200
