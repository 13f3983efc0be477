"""Neuralynx Digital Lynx and ATLAS: files, raw UDP, NetCom and emulator."""
