"""Everything that may take long: learning units and models, and the statistics."""
