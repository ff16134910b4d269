"""The operator's pages, over `authmw.manage`."""
