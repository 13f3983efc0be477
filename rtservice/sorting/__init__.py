"""From spikes to units."""
