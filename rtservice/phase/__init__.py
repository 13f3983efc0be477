"""Causal theta phase."""
