"""The stream of an adapter, over ZeroMQ."""
