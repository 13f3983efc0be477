"""From raw samples to spikes and field potentials."""
