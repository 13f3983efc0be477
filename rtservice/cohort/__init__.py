"""Many recordings analyzed together, and the tests of their population."""
