"""Simulation designs and their measures."""
