"""One typed query, and the report, alerts and exports that are made from it."""
