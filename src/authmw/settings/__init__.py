"""The settings object, and how it is read and checked."""

from authmw.settings.model import Settings

__all__ = ["Settings"]
