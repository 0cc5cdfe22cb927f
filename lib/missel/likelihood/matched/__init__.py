"""The conditional likelihood of matched sets, averaged over completed copies of the table."""
