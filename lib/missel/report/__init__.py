"""Self-contained HTML pages: one for each analysis, and an index over them."""
