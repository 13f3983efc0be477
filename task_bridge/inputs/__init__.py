"""The routes by which live events arrive."""
