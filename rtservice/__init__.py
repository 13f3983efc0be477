"""Live time cells, theta phase and closed-loop triggers from human microwire recordings.

The command line, the HTTP API and `rtservice.rules` are public. Every other module is internal.
"""

__all__: list[str] = []
