"""Selection in every regression of a chain (Shi, 2012, chapters 5 and 6)."""
