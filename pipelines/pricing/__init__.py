"""The ledger's inputs: the rate card and exchange rates."""
