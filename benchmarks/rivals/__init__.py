"""One short adapter for each rival package."""
