"""What a provider declares, and how that becomes accounts and a dlt source."""
