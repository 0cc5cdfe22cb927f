"""Stored formats, downloads, fingerprints and the Snakemake launcher."""
