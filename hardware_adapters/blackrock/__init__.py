"""Blackrock NeuroPort and Cerebus: files, protocol, live source and emulator."""
