"""Live time cells, theta phase and closed-loop triggers from human microwire recordings."""
