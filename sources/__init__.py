"""dlt sources: provider API to typed Arrow batches. Imports are relative, so it can be copied."""
