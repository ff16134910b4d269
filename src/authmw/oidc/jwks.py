"""Reads a JWK set (RFC 7517), keeping only the keys that are fit to verify with."""

from dataclasses import dataclass
from typing import Any

from authmw.errors import Unavailable

_ALGORITHMS = {
    ("RSA", None): ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512"),
    ("EC", "P-256"): ("ES256",),
    ("EC", "P-384"): ("ES384",),
    ("EC", "P-521"): ("ES512",),
    ("OKP", "Ed25519"): ("EdDSA",),
    ("OKP", "Ed448"): ("EdDSA",),
}


@dataclass(frozen=True)
class Key:
    id: object
    algorithms: tuple[str, ...]
    public: Any
    # Entra limits some keys to one issuer, or to a template of them.
    issuer: str | None


KeySet = tuple[Key, ...]


def read_key_set(document: dict[str, Any]) -> KeySet:
    entries = document.get("keys")
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise Unavailable('the key set has no "keys" list of objects')
    return tuple(filter(None, map(_read_key, entries)))


def _read_key(entry: dict[str, Any]) -> Key | None:
    import jwt  # It is slow to import, and start-up does not need it.

    try:
        fitting = _ALGORITHMS[entry["kty"], None if entry["kty"] == "RSA" else entry["crv"]]
        algorithms = tuple(name for name in fitting if entry.get("alg") in (None, name))
        if (
            not algorithms
            or "d" in entry  # This is a private key, so anyone could sign with it.
            or entry.get("use", "sig") != "sig"
            or "verify" not in entry.get("key_ops", ["verify"])
        ):
            return None
        public = jwt.PyJWK(entry, algorithms[0]).key
    except (jwt.PyJWTError, KeyError, TypeError, ValueError):
        return None
    if entry["kty"] == "RSA" and public.key_size < 2048:
        return None
    issuer = entry.get("issuer")
    return Key(entry.get("kid"), algorithms, public, issuer if isinstance(issuer, str) else None)
