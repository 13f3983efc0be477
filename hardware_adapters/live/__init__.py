"""What receiving or emulating the packets of any vendor takes."""
