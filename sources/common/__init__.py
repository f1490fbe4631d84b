"""What the sources share. Nothing here knows a provider by name."""
