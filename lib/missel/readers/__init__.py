"""A file to cells: one module a format, and the search for the header and the table's edges."""
