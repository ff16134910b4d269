"""Discovery, key sets and JWT verification."""
