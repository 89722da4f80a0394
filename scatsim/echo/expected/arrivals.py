"""Step 1 of the expected map: where the lit patches' echoes fall among one burst's range gates.

The receive window is cut into one gate for each pulse. A patch far from the footprint's centre
echoes into the gate of an earlier or a later pulse, as a range ambiguity. The *order* of an arrival
is how many gates after its own it falls. A *run* is the rows of one column that arrive at one
order. The antenna's gain is smooth, so it is computed only at *knots* a few rows apart in each run.
"""

from typing import Any, NamedTuple

import numpy as np

from scatsim.acquisition import rays
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.compiled import inline, kernel

# The rows of a table of patches: the power without the antenna's gain, the row of the lag grid at
# which order 0 compresses, and the Doppler phase from one pulse to the next, in cycles.
POWER, GRID_ROW, PHASE_STEP = range(3)
# A table of knots is a table of paths, in which three rows that the gain does not read hold the
# range bin, the order, and the rms Doppler of the sea's random motion in Hz.
RANGE_BIN, ORDER, DOPPLER_SPREAD = rays.DELAY, rays.DOPPLER, rays.CARRIER

# One run. Its first four fields index the table of patches. A column's runs are consecutive.
ARRIVAL_RUN = np.dtype(
    [
        ("column_start", "i8"),
        ("column_stop", "i8"),
        ("start", "i8"),
        ("stop", "i8"),
        ("order", "i8"),
        ("first_knot", "i8"),  # Knots are at start, every knot_rows after it, and at stop − 1.
        ("knot_rows", "i8"),
    ]
)


class RangeGates(NamedTuple):
    """One burst's gates and its lag grid. Delays are relative to the footprint's centre."""

    pri_s: float  # As the pulses arrive.
    origin_s: float  # The delay of the lag grid's first row.
    step_s: float  # The delay from one of its rows to the next.
    rows: int
    first_bin_s: float  # The delay of range bin 0.
    bin_s: float
    ridge_s_hz: float  # These three are those of the CompressedPulse.
    passing_s_hz: float
    band_step_hz: float
    max_order: int  # A burst runs out of earlier and later pulses. Continuous pulsing does not.
    lags: int


class LitColumns(NamedTuple):
    """The fields of some ``Patches`` that one burst illuminates, in a form for a kernel."""

    position_m: np.ndarray
    amplitude_m: np.ndarray
    speed_m_s: np.ndarray
    speed_spread_m_s: np.ndarray
    elapsed_s: np.ndarray  # (column,): how long the patches have been moving.
    spans: np.ndarray  # (column, 2): the first lit row, and the row after the last.
    knot_rows: int  # The rows from one knot to the next.


class ArrivalTables(NamedTuple):
    """The tables that ``find_arrivals`` fills."""

    patches: np.ndarray  # (3, patch)
    runs: np.ndarray  # ARRIVAL_RUN, (run,)
    knots: np.ndarray  # (rays.ROWS, knot)
    counts: np.ndarray  # The patches, runs and knots so far, including any that did not fit.
    paths: np.ndarray  # (rays.ROWS, row): scratch for one column.


@kernel
def find_arrivals(
    geometry: Any, gates: RangeGates, band: np.ndarray, lit: LitColumns, tables: ArrivalTables
) -> None:
    """Add some columns to the tables. What does not fit is counted, but not stored.

    For a patch of cross-section σ, range r, delay τ and Doppler f,

        power = σ·(r₀/r)⁴·band(|f|),    phase step = f·PRI,
        compressed delay = τ/(1 − dτ₀/dt) − f·ridge − order·PRI,

    where r₀ and τ₀ are the centre's, and ``band`` is the energy that the matched filter passes.
    """
    patches, counts, paths = tables.patches, tables.counts, tables.paths
    per_order, top = np.float32(gates.pri_s / gates.step_s), np.float32(gates.rows - 2)
    for column in range(len(lit.spans)):
        row, first = lit.spans[column, 0], counts[0]
        count = lit.spans[column, 1] - row
        counts[0] += max(count, 0)
        if count <= 0 or counts[0] > patches.shape[1]:
            continue
        _trace_column(geometry, lit, column, paths)
        power, grid_row = patches[POWER, first:], patches[GRID_ROW, first:]
        _locate(geometry, gates, paths, count, grid_row, patches[PHASE_STEP, first:])
        _filtered_power(gates, band, lit.amplitude_m[column, row : row + count], paths, power)
        ends = grid_row[0], grid_row[count - 1]  # Terrain may put others a PRI beyond these.
        lowest = max(-gates.max_order, int((min(ends) - top) // per_order))
        for order in range(lowest, min(gates.max_order, int(max(ends) // per_order) + 1) + 1):
            start, stop = _rows_on_grid(power, grid_row, count, np.float32(order) * per_order, top)
            if start < stop:
                _add_run(geometry, gates, lit, (column, order, start, stop), tables)


@inline
def _trace_column(geometry: Any, lit: LitColumns, column: int, paths: np.ndarray) -> None:
    """Fill ``paths`` for a column's lit rows, with the delay and Doppler of their own motion."""
    row, count = lit.spans[column, 0], lit.spans[column, 1] - lit.spans[column, 0]
    x, y, z = lit.position_m[0, column], lit.position_m[1, column], lit.position_m[2, column]
    rays.trace_into(geometry, (x[row:], y[row:], z[row:]), count, paths)
    for i in range(count if lit.speed_m_s.size else 0):
        delay_rate = 2 * lit.speed_m_s[column, row + i] / LIGHT_SPEED_M_S
        paths[rays.DELAY, i] += delay_rate * lit.elapsed_s[column]
        paths[rays.DOPPLER, i] -= delay_rate * geometry["carrier_hz"]


@inline
def _locate(
    geometry: Any,
    gates: RangeGates,
    paths: np.ndarray,
    count: int,
    grid_row: np.ndarray,
    phase_step: np.ndarray,
) -> None:
    """Find the row of the lag grid at which each patch compresses, and its phase in one PRI."""
    f32 = np.float32
    rows_per_s, pri_s = f32(1 / (1 - geometry["delay_rate"]) / gates.step_s), f32(gates.pri_s)
    ridge, origin = f32(gates.ridge_s_hz / gates.step_s), f32(gates.origin_s / gates.step_s)
    for i in range(count):
        grid_row[i] = paths[rays.DELAY, i] * rows_per_s - paths[rays.DOPPLER, i] * ridge - origin
        cycles = paths[rays.DOPPLER, i] * pri_s
        phase_step[i] = cycles - np.rint(cycles)


@inline
def _filtered_power(
    gates: RangeGates,
    band: np.ndarray,
    amplitude_m: np.ndarray,
    paths: np.ndarray,
    power: np.ndarray,
) -> None:
    """Find each patch's power, without gain, that the matched filter passes at its Doppler."""
    per_hz, last = np.float32(1 / gates.band_step_hz), np.float32(len(band) - 1.001)
    for i in range(len(amplitude_m)):
        at = min(abs(paths[rays.DOPPLER, i]) * per_hz, last)
        low, high = band[np.uint32(at)], band[np.uint32(at) + np.uint32(1)]
        amplitude = amplitude_m[i] * paths[rays.SPREADING, i]
        power[i] = amplitude * amplitude * (low + (at - np.floor(at)) * (high - low))


@inline
def _rows_on_grid(
    power: np.ndarray, grid_row: np.ndarray, count: int, shift: Any, top: Any
) -> tuple:
    """The start and stop of the patches that have power and fall on the grid, or (count, 0)."""
    start, stop = np.int32(count), np.int32(0)
    for i in range(count):
        row = grid_row[i] - shift
        arrives = (row >= np.float32(1)) & (row < top) & (power[i] > 0)
        start = min(start, np.int32(i if arrives else count))
        stop = max(stop, np.int32(i + 1 if arrives else 0))
    return start, stop


@inline
def _add_run(
    geometry: Any, gates: RangeGates, lit: LitColumns, found: tuple, tables: ArrivalTables
) -> None:
    """Store a run of the latest column, and its knots. ``found`` is column, order, start, stop."""
    (column, order, start, stop), counts, knots = found, tables.counts, tables.knots
    number, first_knot, knot_count = counts[1], counts[2], (stop - start - 1) // lit.knot_rows + 2
    counts[1], counts[2] = number + 1, first_knot + knot_count
    if counts[1] > len(tables.runs) or counts[2] > knots.shape[1]:
        return
    row, run = lit.spans[column, 0], tables.runs[number]
    first = counts[0] - (lit.spans[column, 1] - row)
    run["column_start"], run["column_stop"], run["order"] = first, counts[0], order
    run["start"], run["stop"] = first + start, first + stop
    run["first_knot"], run["knot_rows"] = first_knot, lit.knot_rows
    spread_m_s = lit.speed_spread_m_s
    for k in range(knot_count):
        patch, knot = np.uint64(min(start + k * lit.knot_rows, stop - 1)), np.uint64(first_knot + k)
        _store_knot(gates, tables.paths, patch, order, knots, knot)
        spread = spread_m_s[column, np.uint64(row) + patch] if spread_m_s.size else 0
        knots[DOPPLER_SPREAD, knot] = spread * (2 * geometry["carrier_hz"] / LIGHT_SPEED_M_S)


@inline
def _store_knot(
    gates: RangeGates, paths: np.ndarray, i: Any, order: int, knots: np.ndarray, k: Any
) -> None:
    """Copy path ``i`` to knot ``k``, with its angles as they are in the burst's middle gate."""
    delay_s, doppler_hz = paths[rays.DELAY, i] - order * gates.pri_s, paths[rays.DOPPLER, i]
    compressed_s = delay_s - doppler_hz * gates.ridge_s_hz
    knots[RANGE_BIN, k] = (compressed_s - gates.first_bin_s) * (1 / gates.bin_s)
    knots[ORDER, k] = order
    passed_s = np.float32(delay_s - doppler_hz * gates.passing_s_hz)
    for axis in range(4):
        rate = knots[rays.ANGLE_RATE + axis, k] = paths[rays.ANGLE_RATE + axis, i]
        knots[rays.ANGLE + axis, k] = paths[rays.ANGLE + axis, i] + rate * passed_s
