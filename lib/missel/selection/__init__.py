"""The search that methods share, and one package a regression method."""
