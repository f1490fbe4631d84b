"""What the warehouse remembers: cursors, runs, imports, proofs, builds, and its own format."""
