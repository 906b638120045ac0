"""What a codebook's numbers are: weights, a phase shifter's states, or something else."""

from collections.abc import Iterator

import numpy as np

from crlb_support import Array, checks

_MOST_BITS = 16
_SHORTEST_STRING = 4  # digits; a shorter number may be a phase in degrees
_LABEL_RATIO = 4  # a row of labels reaches at least this many times the largest weight


def from_states(states: Array, phase_bits: int) -> Array:
    """State s of a b-bit phase shifter is the weight exp(2πj s / 2^b).

    >>> from_states(np.array([[0], [1]]), 2).round(3).tolist()
    [[(1+0j)], [1j]]
    """
    n_states = 2 ** checks.count("phase_bits", phase_bits, _MOST_BITS)
    is_state = np.isin(states, np.arange(n_states))
    if not is_state.all():
        row, column = np.argwhere(~is_state)[0]
        value = np.real_if_close(states[row, column])
        raise ValueError(
            f"row {row + 1}, column {column + 1} holds {value:g}, but {phase_bits}-bit phase "
            f"states are whole numbers from 0 to {n_states - 1}; check the number of bits"
        )
    return np.asarray(np.exp(2j * np.pi * states.real / n_states))


def refuse_an_index(W: Array) -> None:
    """A table is often saved with its rows or columns numbered."""
    for name, edge in (("row", W[0]), ("column", W[:, 0])):
        counts_up = edge[0] in (0, 1) and (np.diff(edge) == 1).all()
        if counts_up and 2 < len(edge) < W.size:
            raise ValueError(
                f"the first {name} counts up like an index; remove it, or if the numbers are "
                "phase states, give their bits (--tx-phase-bits, --rx-phase-bits or phase_bits=)"
            )


def refuse_digit_strings(W: Array, phase_bits: int | None) -> None:
    """A beam's phase states are often run together, as in 03201221, which reads as one number."""
    values = W.real.ravel()
    if min(W.shape) > 1 or W.imag.any() or (values < 0).any() or (values % 1).any():
        return
    longest = f"{values.max():.0f}"
    is_a_state = phase_bits is not None and int(longest).bit_length() <= phase_bits
    if is_a_state or len(longest) < _SHORTEST_STRING or np.ptp(values) == 0:
        return
    digits = {digit for value in values for digit in f"{value:.0f}"}
    if values.max() >= 2**_MOST_BITS or digits <= set("0123"):  # else they may be 16-bit weights
        raise ValueError(
            "the numbers look like strings of phase states, one digit an antenna; put commas "
            "between the states, as in 0,3,2,1, and give their bits (--tx-phase-bits, "
            "--rx-phase-bits or phase_bits=). If they are weights, scale them to at most 1"
        )


def doubts(W: Array) -> Iterator[str]:
    """Sentences about numbers that are used as weights, but look like something else."""
    for name, rows in (("row", W), ("column", W.T)):
        if _starts_with_labels(rows):
            yield (
                f"The codebook's first {name} looks like labels, such as the beams' angles, but is "
                "read as weights. If it is labels, remove it."
            )
            return
    if W.imag.any() or _selects_antennas(W):
        return
    values = W.real
    if (values >= 0).all() and (values % 1 == 0).all() and np.ptp(values) > 0:
        bits = int(values.max()).bit_length()
        yield (
            f"The codebook holds only whole numbers from {values.min():g} to {values.max():g}, "
            f"which are read as weights. If they are a phase shifter's states, give its bits, "
            f"probably {bits}, as --tx-phase-bits or --rx-phase-bits (phase_bits= in Python). If "
            "they are degrees, save exp(1j * phase) instead."
        )
    elif not np.allclose(abs(values), abs(values).max()):  # signs alone are a 1-bit codebook
        yield (
            "The codebook's weights are all real, so no beam can tell left from right. If they are "
            "real and imaginary parts, give a table headed like re0,im0,re1,im1, or a complex "
            "matrix. If they are phases, save exp(1j * phase) instead."
        )


def _selects_antennas(W: Array) -> bool:
    """As the identity does, which stands for an array with a receiver at every antenna."""
    return bool(np.count_nonzero(W, axis=0).max() == 1 or np.count_nonzero(W, axis=1).max() == 1)


def _starts_with_labels(rows: Array) -> bool:
    """A real row that only rises or only falls, and dwarfs the weights under it."""
    if min(rows.shape) < 3 or rows[0].imag.any():
        return False
    steps = np.diff(rows[0, 1:].real)  # the corner may belong to a column of labels
    is_ordered = (steps > 0).all() or (steps < 0).all()
    return bool(is_ordered and abs(rows[0]).max() > _LABEL_RATIO * abs(rows[1:, 1:]).max())
