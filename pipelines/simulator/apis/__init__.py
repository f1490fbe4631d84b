"""A module per provider, each with an `API` class.

They are written from the vendors' contracts and import nothing from `sources`, so that a mistake
there cannot be matched by the same mistake here.
"""
