"""Everything after extraction. Imports `sources`, never the reverse."""
