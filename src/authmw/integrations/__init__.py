"""Guards and helpers in the idiom of one framework each. Import only the one you use."""
