"""Fields of delimited text, read from its bytes."""

import numpy as np

from inlapy_kernels.compiler import kernel

Array = np.ndarray
NEWLINE, RETURN, QUOTE, _ZERO = b'\n\r"0'
# Up to this length a label's key is its bytes in base 257, so equal keys are equal labels.
_EXACT_KEY_BYTES = 7
# 2^64 over the golden ratio, which spreads neighbouring keys over the slots.
_SPREAD = -7046029254386353131
_MOST_DIGITS = 18
_POWERS = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])


@kernel
def find_ends(data: Array, separator: int, width: int, ends: Array) -> bool:
    """After a first -1, the place of the separator or line break that ends each cell. False at an irregular line."""
    ends[0], found, expected, line_start, inside = -1, 1, 1 + width, 0, False
    for at in range(len(data)):
        byte = data[at]
        ends[np.uint64(min(found, expected))] = at
        found += (byte == separator) & (not inside)
        if byte == QUOTE:
            opens = at == line_start or data[at - 1] == separator or data[at - 1] == QUOTE
            if not (inside or opens):
                return False
            inside = not inside
        elif byte == NEWLINE:
            if at == line_start + (data[line_start] == RETURN):
                ends[found:expected] = at
            elif inside or found + 1 != expected:
                return False
            found, expected, line_start = expected, expected + width, at + 1
    return True


@kernel
def encode(data: Array, before: Array, after: Array, codes: Array, slots: Array, entries: Array) -> int:
    """Number the distinct cells through the hash table `slots`. Return their count, or -1 once `entries` is full."""
    found, mask = 0, len(slots) - 1
    for row in range(len(after)):
        start, end, key = before[row] + 1, after[row], 0
        for at in range(start, end):
            key = key * 257 + data[np.uint64(at)] + 1
        slot = ((key * _SPREAD) >> 32) & mask
        while True:
            code = slots[np.uint64(slot)]
            if code < 0:
                if found == len(entries):
                    return -1
                code = slots[slot] = found
                entries[code, 0], entries[code, 1], entries[code, 2] = key, start, max(start, end)
                found += 1
                break
            other = entries[code, 1]
            same = entries[code, 0] == key and entries[code, 2] - other == max(end - start, 0)
            if same and end - start > _EXACT_KEY_BYTES:
                for offset in range(end - start):
                    same &= data[np.uint64(start + offset)] == data[np.uint64(other + offset)]
            if same:
                break
            slot = (slot + 1) & mask
        codes[row] = code
    return found


@kernel
def parse(data: Array, before: Array, after: Array, decimal: int, numbers: Array) -> None:
    """Plain decimal numbers, with NaN for any other cell."""
    for row in range(len(after)):
        start, end = before[row] + 1, after[row]
        end -= end > start and data[end - 1] == RETURN
        negative = end > start and data[start] == ord("-")
        whole, digits, mark, plain = 0, 0, -1, True
        for at in range(start + negative, end):
            byte = data[np.uint64(at)]
            if _ZERO <= byte <= _ZERO + 9:
                whole = whole * 10 + (byte - _ZERO)
                digits += 1
            else:
                plain &= byte == decimal and mark < 0
                mark = digits
        if plain and 0 < digits <= _MOST_DIGITS:
            numbers[row] = (-whole if negative else whole) / _POWERS[digits - mark if mark >= 0 else 0]
        else:
            numbers[row] = np.nan
