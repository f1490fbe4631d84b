"""The vocabulary that everything shares: accounts, errors, secrets and times."""
