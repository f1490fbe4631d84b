"""JSON text to typed Arrow batches."""
