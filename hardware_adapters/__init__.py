"""Samples in, pulses out."""
