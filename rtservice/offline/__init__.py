"""Recordings and tables, as opposed to a live amplifier."""
