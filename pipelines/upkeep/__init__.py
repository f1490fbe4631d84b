"""Looking after a warehouse: renaming, retiring and removing accounts, and copying all of it."""
