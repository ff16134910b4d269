"""The portal's own data and rules. Nothing here depends on a framework."""

from dataclasses import dataclass, field
from typing import Any

from authmw import Identity

Answer = tuple[dict[str, Any], int]


@dataclass
class User:
    name: str
    projects: list[str] = field(default_factory=list)
    classes: set[int] = field(default_factory=set)


class School:
    def __init__(self) -> None:
        ada = User("Ada", projects=["Orbits", "Tides"], classes={123})
        self.accounts = {"42": ada}
        self.gateway_users = {"ada": ada}
        self.students = {456, 457}
        self.rosters: dict[int, set[int]] = {123: set(), 124: set()}

    def find_user(self, identity: Identity) -> User | None:
        if identity.method == "gateway":
            return self.gateway_users.get(identity.subject or "")
        return self.accounts.get(identity.user_id or "")

    def on_missing_user(self, identity: Identity) -> User | None:
        """Whoever the gateway vouches for gets an account on their first call."""
        if identity.method != "gateway" or not identity.subject:
            return None
        user = User(identity.name or identity.subject)
        return self.gateway_users.setdefault(identity.subject, user)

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
