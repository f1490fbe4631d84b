"""Usage and billing records from AI and speech providers, in your warehouse."""

__version__ = "0.1.0"
