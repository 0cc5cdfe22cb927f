"""An outcome that does not vary as its family says."""
