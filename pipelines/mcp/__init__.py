"""The ledger as tools for an AI assistant."""
