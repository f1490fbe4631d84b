"""The cost explorer. `static/` is the page, which needs no build step."""
