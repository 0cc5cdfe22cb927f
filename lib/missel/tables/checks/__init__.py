"""One module for each thing that can be suspected of a table."""
