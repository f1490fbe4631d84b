"""Closing a month: its checklist, and the one commit that books it."""
