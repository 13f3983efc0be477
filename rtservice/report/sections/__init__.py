"""The parts of the report. Each yields its HTML, and nothing where it has nothing to say."""
