"""Everything after extraction. Imports `sources`, never the reverse."""

__version__ = "0.1.0"
