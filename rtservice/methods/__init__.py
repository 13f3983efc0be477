"""The published analyses, each behind one interface."""
