"""A seeded, simulated patient whose units, rhythms and faults are known."""
