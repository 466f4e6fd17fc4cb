"""Dividing a run into intervals, within which the rates are smooth functions of the time.

The `forcing` is bounded over the whole run by interval arithmetic, and a span is split for as long as it may
hold a switch or hide a pulse. What remains of a switch is a gap of a few rounding errors between two intervals, so each
sees only its own side of it.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from closuregen.groundwork.errors import LimitError
from closuregen.runtime.integration.interval_arithmetic import Interval
from closuregen.runtime.ode_system import Array, Mask, ODESystem
from closuregen.runtime.physical import RateError

MAX_SWITCHES = 200_000
MAX_SPANS = 4_000_000
#: The width to which a switch is narrowed, and the margin on either side of it, in rounding errors of the time.
_WIDTH, _MARGIN = 2, 4
#: The spans that are bounded in one call, and the most in which a negative rate is sought at once.
_BLOCK, _MOST_SUSPECTS = 16_384, 100_000
#: One limit on the step serves an interval while it costs at most this factor in steps, and those that a restart would.
_WASTE, _RESTART_STEPS = 8, 100
_CLOSING_IN = np.outer([-1, 1], 64.0 ** -np.arange(1, 10)).ravel()


class SmoothInterval(NamedTuple):
    """A part of a run with no switch in it.

    Attributes
    ----------
    max_step
        The longest step that can miss nothing in the rates.
    is_constant
        Whether the rates do not depend on the time within it.
    is_last
        Whether the run ends with it.
    """

    begin: float
    end: float
    max_step: float = np.inf
    is_constant: bool = True
    is_last: bool = True


@np.errstate(all="ignore")
def smooth_intervals(
    ode: ODESystem, p: Array, begin: float, end: float, max_steps: int | None = None
) -> list[SmoothInterval]:
    """Those of a run, once its rates are known to stay finite and not negative as functions of the time."""
    if not (forcing := ode.varying.forcing):
        intervals = [SmoothInterval(begin, end, is_constant=not ode.depends_on_time)]
    elif end - begin <= 4 * _MARGIN * np.spacing(end):
        intervals = [SmoothInterval(begin, end, is_constant=False)]
    else:
        spans = _smooth_spans(lambda t: forcing(t, p), begin, end, max_steps or MAX_SPANS)
        intervals = list(_joined(*spans, begin, end))
        intervals[-1] = intervals[-1]._replace(is_last=True)
    if in_time := ode.varying.in_time:
        _require_rates(lambda t: in_time(t, p), intervals, begin, end)
    return intervals


def switching_spans(forcing: Callable[[Interval, Array], Sequence[Interval]], p: Array, edges: Array) -> Mask:
    """Which of the spans between these times may hold a switch."""
    with np.errstate(all="ignore"):
        return _features(lambda span: forcing(span, p), edges[:-1], edges[1:])[1] > 0


def switch_near(forcing: Callable[[Interval, Array], Sequence[Interval]], p: Array, t: float) -> float:
    """The time of the one switch that lies close to `t`; or NaN."""
    low, high, *_ = _smooth_spans(lambda span: forcing(span, p), t * (1 - 1e-4), t * (1 + 1e-4), MAX_SPANS)
    gaps = (low[1:] + high[:-1])[low[1:] > high[:-1]] / 2
    return float(gaps[0]) if len(gaps) == 1 else np.nan


def with_moving_pulses(interval: SmoothInterval, ode: ODESystem, y: Array, p: Array) -> SmoothInterval:
    """The interval, with steps that are short enough throughout for pulses whose time depends on a density.

    Their widths are measured with the densities held still: at those of `y`, and at an even mixture.
    """
    if interval.is_constant or not ode.varying.forcing or not (at_state := ode.varying.at_state):
        return interval
    longest = interval.max_step
    for state in (y, ode.mixture(ode.states)) if interval.end - interval.begin > 1e-12 * interval.end else ():
        held = state[:, None] * 0.999847  # off round values, which would put a kink on the border of two spans

        def rates(t: Interval, held: Array = held) -> list[Interval]:
            return [rate for _, rate in at_state(t, held, p)]

        low, high, step, _ = _smooth_spans(rates, interval.begin, interval.end, MAX_SPANS)
        widths = np.diff(high[:-1][low[1:] > high[:-1]])  # from switch to switch
        longest = min(longest, 4 * step.min(), widths[widths > 1e-12 * interval.end].min(initial=np.inf) / 2)
    return interval._replace(max_step=float(longest))


def _rounding(t: Array, end: float) -> Array:
    return np.spacing(np.maximum(t, 1e-6 * min(end, 1.0)))


def _split(low: Array, high: Array, switch: Array | None = None) -> tuple[Array, Array]:
    """Spans in parts: many if they are few, since a call costs as much as some hundred spans.

    The parts then close in on where a `switch` is expected, and so find it as fast as the secant method.
    """
    parts = min(max(512 // max(len(low), 1), 2), 64)
    shares = np.arange(parts + 1) / parts
    if switch is not None and parts == 64 and switch.any():
        near = np.clip(np.add.outer(switch, _CLOSING_IN), 0.0, 1.0)
        shares = np.sort(np.hstack([near, 1 - near, np.broadcast_to(shares, (len(low), parts + 1))]))
    edges = np.minimum(low[:, None] + (high - low)[:, None] * shares, high[:, None])
    edges[:, -1] = high
    is_real = edges[:, :-1] < edges[:, 1:]
    return edges[:, :-1][is_real], edges[:, 1:][is_real]


def _greatest(values: Sequence[Array | Mask], count: int) -> Array:
    """For each span, the greatest over some functions and their rows."""
    return np.vstack([each * np.ones(count) for each in values]).max(axis=0)


def _features(forcing: Callable[[Interval], Sequence[Interval]], low: Array, high: Array) -> Array:
    """For each span: the variation, where it may hold a switch, and whether anything varies."""
    found = np.zeros((3, len(low)))
    for block in (slice(at, at + _BLOCK) for at in range(0, len(low), _BLOCK)):
        for each in map(Interval.of, forcing(Interval.between(low[block], high[block]))):
            for row, own in zip(found[:, block], (each.variation, each.switch, each.low != each.high), strict=True):
                np.maximum(row, own.max(axis=0) if np.ndim(own) > 1 else own, out=row)
    return found


def _smooth_spans(
    forcing: Callable[[Interval], Sequence[Interval]], begin: float, end: float, most: int
) -> tuple[Array, Array, Array, Mask]:
    """The spans that hide nothing, in order: their two ends, the longest step in each, and whether it is constant."""
    low, high, done, count = np.array([begin]), np.array([end]), [], 0
    while len(low):
        variation, switch, varies = _features(forcing, low, high)
        is_smooth = (variation <= 1) & (switch == 0)
        done.append(np.array([low, high, (high - low) / variation, varies])[:, is_smooth])
        count += int(is_smooth.sum())
        is_open = ~is_smooth & (high - low > _WIDTH * _rounding(high, end))
        if (switches := np.count_nonzero(switch)) > MAX_SWITCHES or count + is_open.sum() > most:
            what = f"switch more than {MAX_SWITCHES:,} times"
            if switches <= MAX_SWITCHES:
                what = f"change so often that they need more than {most:,} steps"
            raise LimitError(
                f"the rates {what} between t = {begin:g} and {end:g}, or compare two formulas that are equal "
                "throughout; end the run earlier, and go on from its end with --start (in Python, start=...)"
            )
        low, high = _split(low[is_open], high[is_open], switch[is_open])
    spans = np.hstack(done)
    if not spans.size:
        raise LimitError(f"the rates change faster than the time can be resolved near t = {end:g}")
    low, high, step, varies = spans[:, np.argsort(spans[0])]
    return low, high, step, varies == 0


def _joined(
    low: Array, high: Array, step: Array, is_constant: Mask, begin: float, end: float
) -> Iterator[SmoothInterval]:
    """Spans that touch, joined into intervals as long as they need much the same steps."""
    follows_gap, scale = np.append(low[0] > begin, low[1:] > high[:-1]), np.floor(np.log2(step))
    is_new = follows_gap | np.append(True, (scale[1:] != scale[:-1]) | (is_constant[1:] != is_constant[:-1]))
    first = np.flatnonzero(is_new)
    columns = low[first], high[np.append(first[1:], len(low)) - 1], np.minimum.reduceat(step, first), is_constant[first]
    runs = [
        SmoothInterval(a, b, h, same, False)
        for a, b, h, same in zip(*(column.tolist() for column in columns), strict=True)
    ]
    cuts = sorted({0, *np.flatnonzero(follows_gap[first]).tolist(), len(runs)})
    for start, stop in pairwise(cuts):
        # A kernel may round otherwise than NumPy, and a solver's last step may end a rounding error late.
        earliest, latest = runs[start].begin, runs[stop - 1].end
        earliest += _MARGIN * np.spacing(earliest) * (earliest > begin)
        latest -= _MARGIN * np.spacing(latest) * (latest < end)
        for interval in _merged(runs[start:stop]):
            if (left := max(interval.begin, earliest)) < (right := min(interval.end, latest)):
                yield interval._replace(begin=float(left), end=float(right))


def _merged(runs: Sequence[SmoothInterval]) -> Iterator[SmoothInterval]:
    # Rounding makes any short span constant. A long one is kept apart, since a state of rest can be seen in it.
    long, interval = 1e-3 * (runs[-1].end - runs[0].begin), runs[0]
    needed = (interval.end - interval.begin) / interval.max_step
    for run in runs[1:]:
        steps, step = (run.end - run.begin) / run.max_step, min(interval.max_step, run.max_step)
        is_rest = any(each.is_constant and each.end - each.begin > long for each in (interval, run))
        if is_rest or (run.end - interval.begin) / step > _WASTE * (needed + steps) + _RESTART_STEPS:
            yield interval
            interval, needed = run, steps
        else:
            interval, needed = SmoothInterval(interval.begin, run.end, step, False, False), needed + steps
    yield interval


def _require_rates(
    rates: Callable[[Interval | Array], Sequence[tuple[str, Array]]],
    intervals: Sequence[SmoothInterval],
    begin: float,
    end: float,
) -> None:
    """Refuse a rate that is negative or not finite at some time, by branch and bound."""
    low, high = np.array([interval[:2] for interval in intervals]).T
    before, after = np.append(begin, high), np.append(low, end)
    for what, rate in rates(Interval.between(before, after)):  # a pole lies in a gap
        if (is_pole := _greatest([np.isinf(Interval.of(rate).high)], len(before))).any():
            raise RateError(what, np.inf, before[is_pole.argmax()])
    sizes: dict[int, float] = {}
    while len(low):
        low, high = _split(low, high) if begin < end else (low, high)
        t, doubts = np.sort(np.concatenate([low, high])), [np.zeros(len(low))]
        for at, ((what, rate), (_, bounded)) in enumerate(
            zip(rates(t), rates(Interval.between(low, high)), strict=True)
        ):
            rate, bounds = np.atleast_2d(rate * np.ones(len(t))), Interval.of(bounded)
            size = sizes.setdefault(at, float(np.median(np.abs(rate[np.isfinite(rate) & (rate != 0)]).tolist() or 0)))
            if (is_wrong := ~(np.isfinite(rate) & (rate >= -1e-12 * size))).any():
                column = is_wrong.any(axis=0).argmax()
                raise RateError(what, rate[is_wrong[:, column].argmax(), column], t[column])
            doubts.append(np.where(bounds.low < -1e-9 * size, -bounds.low / (size or 1.0), 0.0))
        doubt = _greatest(doubts, len(low)) * (high - low > 64 * _rounding(high, end))
        suspects = np.sort(np.argsort(-doubt)[: min(np.count_nonzero(doubt), _MOST_SUSPECTS)])
        low, high = low[suspects], high[suspects]
