"""Readers, column types, derived columns, designs and the missingness profile."""
