"""Tables in files, however people saved them, and the bills among them as typed Arrow batches."""
