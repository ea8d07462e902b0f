"""Whole-number division that rounds up."""


def divide_up(total: int, size: int) -> int:
    """How many pieces of `size` it takes to hold `total`."""
    return (total + size - 1) // size


def round_up(number: int, multiple: int) -> int:
    """The first multiple at or above `number`."""
    return divide_up(number, multiple) * multiple


def next_power_of_two(number: int) -> int:
    """The first power of two at or above `number`."""
    return 1 << (number - 1).bit_length()
