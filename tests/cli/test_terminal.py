import io

from rtservice.terminal import say


def test_letters_that_the_terminal_lacks_and_control_codes_are_spelt_out():
    terminal = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="")
    say("café 海 \x1b[2J", terminal)
    assert terminal.buffer.getvalue().decode("cp1252") == "café \\u6d77 \\x1b[2J\n"
