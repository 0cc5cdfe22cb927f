"""Run the jobs, and tell the user how they fare."""
