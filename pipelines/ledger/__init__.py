"""The ledger: SQL models over the raw tables, what they read, and the code that builds them."""
