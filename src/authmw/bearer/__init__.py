"""Requests that carry a JWT from an OpenID Connect issuer."""
