"""The tables of benchmarks whose designs need a file of their own."""
