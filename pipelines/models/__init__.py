"""The ledger: SQL models over the raw tables, and the code that keeps them current."""
