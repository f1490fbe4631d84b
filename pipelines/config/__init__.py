"""Settings, dlt's runtime, and the files that `init` writes."""
