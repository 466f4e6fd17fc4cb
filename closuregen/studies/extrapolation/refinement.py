"""The sequence of ever finer closures from which the coherent anomaly takes its estimate and its uncertainty."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from closuregen.derivation.driver import derive
from closuregen.derivation.system import System
from closuregen.groundwork.errors import InputError, NumericalError, recorded_warnings, warn
from closuregen.studies.extrapolation.anomaly import NoAnomalyError, Onset

#: Closures whose amplitudes differ by less than this share are the same in all but name.
_SAME_AMPLITUDE = 2e-3
#: Unlike shapes scatter round the law by some 1.5% in their amplitudes. So their distances from the critical point must
#: differ by this factor, or the scatter would decide the estimate.
_APART = 1.3


class Refinement(NamedTuple):
    """Onsets by rising amplitude. The last `given` of them are of the user's clusters."""

    onsets: list[Onset]
    given: int


def refinement(
    onsets: Mapping[System, Onset], exponent: float, dimension: int, onset_under: Callable[[System], Onset]
) -> Refinement:
    """From the finest cluster down, each that is clearly coarser than the last.

    Where that makes fewer than three, `pair` and `mean-field` go before them. Any two points fit the law, so one of
    these must then bear out that the amplitudes grow.
    """

    def is_apart(coarse: Onset, fine: Onset) -> bool:
        return bool((fine.amplitude / coarse.amplitude) ** (1 / (1 - exponent)) > _APART)

    *others, last = sorted(onsets, key=lambda system: onsets[system].amplitude)
    if _is_strip(last, dimension):
        raise NoAnomalyError(
            f"{last.closure} is over twice as long as it is wide, and such a strip does not approach the lattice's "
            "critical point. The clusters must grow in every direction that couples sites"
        )
    sequence, doubts = [onsets[last]], []
    for system in reversed(others):
        onset = onsets[system]
        if sequence[0].amplitude < (1 + _SAME_AMPLITUDE) * onset.amplitude:
            continue
        if is_apart(onset, sequence[0]) or _are_of_one_family(system, last, dimension):
            sequence, last = [onset, *sequence], system
        elif len(sequence) < 3:
            doubts.append(
                f"{onset.closure} was left out: it is hardly coarser than {last.closure}, and of another shape"
            )
    if (given := len(sequence)) == 1 and not doubts:
        raise NoAnomalyError("the clusters all have the same amplitude")
    is_borne_out = given > 2
    for closure in ("pair", "mean-field"):
        if len(sequence) < 3:
            with suppress(InputError, NumericalError, NoAnomalyError), recorded_warnings(silent=True):
                onset = onset_under(derive(last.model, last.graph, closure, time_step=last.time_step))
                is_borne_out |= onset.amplitude < sequence[-1].amplitude
                if is_apart(onset, sequence[0]):
                    sequence.insert(0, onset)
    if not is_borne_out:
        raise NoAnomalyError(
            f"nothing shows that the amplitudes grow: neither pair nor mean-field has one below that of "
            f"{sequence[-1].closure}. A third, clearly different cluster would tell"
        )
    if len(sequence) == 1:
        raise NoAnomalyError("the clusters are too much alike in their amplitudes")
    for doubt in doubts:
        warn(doubt + f". {sequence[-2].closure} takes its place" * (given == 1))
    return Refinement(sequence, given)


def _is_strip(system: System, dimension: int) -> bool:
    sides = sorted(system.extent or (1,))[-dimension:]
    return sides[-1] > 2 * sides[0]


def _are_of_one_family(first: System, second: System, dimension: int) -> bool:
    """Whether one block is the other, made longer by the same amount in each direction that couples sites."""
    if not (first.extent and second.extent):
        return False
    growths = [b - a for a, b in zip(sorted(first.extent), sorted(second.extent), strict=True) if a != b]
    return len(set(growths)) == 1 and len(growths) >= dimension
