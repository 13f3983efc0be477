"""Everything that a trigger depends on, from a block of samples to a decision."""
