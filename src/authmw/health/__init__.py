"""Probes from an orchestrator, and from logi."""
