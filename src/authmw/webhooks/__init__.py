"""Events that a provider sends, or that we ask it for."""
