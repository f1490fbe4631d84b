"""Reads accounts into the warehouse, and reconciles them with their providers' totals."""
