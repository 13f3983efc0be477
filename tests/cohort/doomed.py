"""A call for workers, in a module that is quick to import."""

import os


def double_or_die(number):
    if number == 0:
        os._exit(1)
    if number < 0:
        raise ValueError(number)
    return 2 * number
