"""Prices, currencies, and what people get out of the ledger."""
