"""Rules that ask for a pulse, and the gate that they all pass."""
