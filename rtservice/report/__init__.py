"""The tables and the report that a recording leaves."""
