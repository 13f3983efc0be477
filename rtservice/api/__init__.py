"""HTTP and WebSocket access to the running service."""
