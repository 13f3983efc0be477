"""Other clocks, mapped onto the amplifier's. Nothing here reads a clock or a socket."""
