"""Time fields and the live verdict, updated after each interval."""
