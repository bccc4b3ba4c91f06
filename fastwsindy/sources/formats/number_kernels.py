"""From text to numbers, for lists of millions. NumPy's parser takes ten times as long.

A number is its digits, as a whole number m, times a power of ten. Where m is under 2^53 and the
power at most 22, both are exact in floating point, so one multiplication or division rounds
correctly (Clinger 1990, "How to read floating point numbers accurately"). That covers the usual 6
to 15 digits. Other numbers are within a few units of their last place, except that one under about
1e-290 may be read as zero.
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import inlined, kernel

_TENS = np.array([float(10**power) for power in range(309)])
_FULL = 10**17  # a mantissa to which another digit would add nothing
_SPACE, _OPEN, _CLOSE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _E, _I, _N = b" ()+-.09ein"
_LOWER_CASE = 32  # the bit that makes a letter lower case
_DIGIT = 15  # the bits of a digit's value


@inlined
def _is_separator(byte: int) -> bool:
    return byte <= _SPACE or byte in (_OPEN, _CLOSE)


@inlined
def _scaled(mantissa: int, power: int) -> float:
    if power >= 0:
        return mantissa * _TENS[min(power, _TENS.size - 1)]
    return mantissa / _TENS[-power] if -power < _TENS.size else 0.0


@kernel
def parse_numbers(text: Array, out: Array) -> int:
    """Fill `out` with the numbers among the bytes of `text`, which spaces and brackets part.

    Returns how many there are; or -1 if there are more than fit, or there is anything else.
    """
    at = 0
    count = 0
    end = text.size
    while True:
        while at < end and _is_separator(text[at]):
            at += 1
        if at == end:
            return count
        if count == out.size:
            return -1
        sign = -1.0 if text[at] == _MINUS else 1.0
        at += text[at] == _MINUS or text[at] == _PLUS
        mantissa = 0
        power = 0
        digits = 0
        is_fraction = False
        while at < end:
            byte = int(text[at])
            if _ZERO <= byte <= _NINE:
                digits += 1
                if mantissa < _FULL:
                    mantissa = 10 * mantissa + (byte & _DIGIT)
                    power -= is_fraction
                elif not is_fraction:
                    power += 1
            elif byte == _POINT and not is_fraction:
                is_fraction = True
            else:
                break
            at += 1
        letter = text[at] | _LOWER_CASE if at < end else 0
        if not digits:  # what a solver that has diverged writes: nan or inf
            if letter != _N and letter != _I:
                return -1
            out[count] = np.nan if letter == _N else sign * np.inf
            at = min(at + 3, end)
        else:
            if letter == _E and at + 1 < end:
                exponent = 0
                direction = -1 if text[at + 1] == _MINUS else 1
                at += 1 + (text[at + 1] == _MINUS or text[at + 1] == _PLUS)
                while at < end and _ZERO <= text[at] <= _NINE:
                    exponent = min(10 * exponent + int(text[at] & _DIGIT), 9999)
                    at += 1
                power += direction * exponent
            out[count] = sign * _scaled(mantissa, power)
        if at < end and not _is_separator(text[at]):
            return -1
        count += 1
