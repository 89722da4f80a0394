"""Rasters that change in time: dated steps in one file or many, interpolated linearly.

Each kind of field knows how to read one step, as a ``Snapshot``. A ``Series`` lists the steps'
dates, opens a step when it is first sampled, and blends the two on either side of each point's
time. So any kind of field follows the radar in the same way, and each file may have its own
packing, units and grid.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry.orbit import utc_text
from scatsim.geometry.view import GroundView
from scatsim.rasters.advice import advise, spelled
from scatsim.rasters.band import Band, Raster, Variable
from scatsim.rasters.field import Field
from scatsim.rasters.opening import open_raster
from scatsim.rasters.settings import ArraySource, RasterSettings, each_source
from scatsim.rasters.steps import date_s, on_date
from scatsim.rasters.swath import SwathLocator

S = TypeVar("S", bound=RasterSettings)
TimeSpan = tuple[float, float]  # The first and last times of a pass, in UTC seconds since 1970.

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S

# How far outside a raster's dates a pass may lie, since its time is rounded; and how far the times
# of its single looks may, since the radar looks ahead and behind.
PASS_SLACK_S, LOOKS_SLACK_S = 30.0, 600.0

_GAP_STEPS = 2.5  # An interval this many times the usual one means that steps are missing.
# How many steps stay open. Their values are in the cache of tiles, but a step on a curved grid
# also holds the place of every pixel.
_OPEN_STEPS, _OPEN_CURVED_STEPS = 256, 4


class Snapshot(NamedTuple):
    """One step of a raster, as its physical quantity."""

    fields: tuple[Field, ...]  # One, or the components of a vector.
    bands: tuple[Band, ...]  # What the fields are read from.
    description: str  # One line that says what was read.
    notes: tuple[str, ...]  # Warnings about it.
    # Gives warnings about some of its finite values, or refuses those that cannot be right.
    doubts: Callable[[np.ndarray], Iterable[str]] = lambda values: ()


class _DatedStep(NamedTuple):
    time_s: float
    date: str  # As its file spells it.
    source: str | ArraySource
    is_alone: bool  # Whether it is its file's only step.


class Series(Generic[S]):
    """A raster at all of its times.

    It *follows* the radar if it has several dated steps and the user has chosen no ``time``.
    Otherwise it is the same whenever it is seen: one step, or a blend of the two about ``time``.

    Parameters
    ----------
    settings
        The raster's keys. Its ``path`` may be several files.
    choose
        Finds the variable whose dates count, in an opened file.
    read
        Reads the one step that some settings choose, in an opened file.
    lasts_s
        How long the quantity stays much the same. A step further from the pass draws a warning.
    open_source
        Opens a lone ``path``, for a caller that has it open already.

    Attributes
    ----------
    label : str
        Names its files in messages.
    follows : bool
        Whether its values depend on the view's time.
    fields : tuple of DatedField
        Those of a snapshot, to be sampled at any time.
    """

    def __init__(
        self,
        settings: S,
        choose: Callable[[Raster, S], Variable],
        read: Callable[[Raster, S], Snapshot],
        lasts_s: float = 3 * HOUR_S,
        open_source: Callable[[str | ArraySource], Raster] = open_raster,
    ) -> None:
        self._open_source = open_source
        self._settings, self._read, self._lasts_s = settings, read, lasts_s
        self._opened: OrderedDict[int, Snapshot] = OrderedDict()
        self._lock = threading.Lock()
        self.label = str(settings.path)
        self._steps: list[_DatedStep] = []
        self._chosen_s: float | None = None
        sources, refusal = each_source(settings.path), None
        if len(sources) == 1:
            raster = open_source(sources[0])
            try:
                self._opened[0] = read(raster, settings)
            except InputError as error:  # It may only lack a choice of time.
                refusal = error
                self._steps = _file_steps(raster, sources[0], choose(raster, settings), settings)
                if len(self._steps) < 2 or not self._may_lie_between(settings.time):
                    raise
        else:
            self._steps = _merged_steps(sources, choose, settings)
        self._times_s = np.array([step.time_s for step in self._steps])
        if self._steps and settings.time is not None:
            self._chosen_s = self._chosen_time_s(settings.time, refusal)
        self.follows = bool(self._steps) and self._chosen_s is None
        self._first = self.snapshot(self._steps_about(self._chosen_s or -np.inf)[0])
        self.fields = tuple(DatedField(self, n, each) for n, each in enumerate(self._first.fields))

    @property
    def description(self) -> str:
        """One line that says what is read."""
        if self.follows:
            when = f"{len(self._steps)} steps {self._dates}, interpolated to the radar's time"
        elif self._chosen_s is not None and len(about := self._steps_about(self._chosen_s)) > 1:
            between = " and ".join(self._steps[index].date for index in about)
            when = f"interpolated to {utc_text(self._chosen_s)} between {between}"
        else:
            return self._first.description
        line = self._first.description.replace(f"valid at {self._first.bands[0].valid_time}", when)
        others = len(each_source(self._settings.path)) - 1
        return line.replace(": ", f" and {others} more: ", 1) if others else line

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings about the first step that is read."""
        return self._first.notes

    def doubts(self, values: np.ndarray) -> Iterable[str]:
        """The warnings about some finite values that were sampled. Impossible ones are refused."""
        return self._first.doubts(values)

    def check(self, span_s: TimeSpan | None, slack_s: float = PASS_SLACK_S) -> list[str]:
        """Refuse a pass that the raster cannot serve, and return the warnings about its dates.

        ``span_s`` is None for a pass without a date. Within ``slack_s`` of the first or last step,
        that step is held.
        """
        if not self.follows:
            return list(self._staleness(span_s)) if span_s else []
        if span_s is None:
            raise self._needs_a_date()
        first_s, last_s = span_s
        if first_s < self._times_s[0] - slack_s or last_s > self._times_s[-1] + slack_s:
            raise InputError(
                f"its dates run {self._dates}, and do not cover {_pass_text(span_s)}; move the "
                "pass, add files for that time, or to use one step throughout, "
                + advise("time", self._steps[0 if first_s < self._times_s[0] else -1].date)
            )
        used = (self._steps_about(time_s) for time_s in (first_s, (first_s + last_s) / 2, last_s))
        notes = (note for about in used for index in about for note in self.snapshot(index).notes)
        return [
            note for note in dict.fromkeys([*notes, *self._gaps(span_s)]) if note not in self.notes
        ]

    def snapshot(self, index: int) -> Snapshot:
        """Open the step with this place in order of date."""
        with self._lock:
            if index not in self._opened:
                step = self._steps[index]
                keys = {"path": step.source, "time": None if step.is_alone else step.date}
                settings = self._settings.model_copy(update=keys)
                self._opened[index] = self._read(self._open_source(step.source), settings)
                for band in self._opened[index].bands:
                    band.forget_glimpse()
            self._opened.move_to_end(index)
            found = self._opened[index]
            is_curved = isinstance(found.fields[0].locator, SwathLocator)
            while len(self._opened) > (_OPEN_CURVED_STEPS if is_curved else _OPEN_STEPS):
                self._opened.popitem(last=False)
            return found

    def sample(self, component: int, view: GroundView) -> np.ndarray:
        """Return one of the fields in the view's shape, as float32 with NaN where it has no data.

        A point at a share w of the way from one step to the next gets a + w·(b − a). As in space,
        it has data only where the nearer step does, and takes that alone where the other has none.
        """
        if not self._steps:
            return self._first.fields[component].sample(view)
        time_s = self._chosen_s if self._chosen_s is not None else view.point_time_s
        if time_s is None:
            raise self._needs_a_date()
        # The fractional index of each point's step. The first and last steps are held beyond.
        place = np.interp(np.ravel(time_s), self._times_s, np.arange(len(self._steps)))
        earlier = np.floor(place)
        share = (place - earlier).astype(np.float32)
        if np.isnan(earlier).all():
            return np.full(view.shape, np.nan, np.float32)
        if earlier.min() == earlier.max():
            return self._blend(component, view, int(earlier[0]), share).reshape(view.shape)
        values = np.full(earlier.size, np.nan, np.float32)
        for index in np.flatnonzero(np.bincount(earlier[earlier >= 0].astype(int))).tolist():
            points = np.flatnonzero(earlier == index)
            values[points] = self._blend(component, view, index, share[points], points)
        return values.reshape(view.shape)

    def _blend(
        self,
        component: int,
        view: GroundView,
        index: int,
        share: np.ndarray,
        points: np.ndarray | slice = slice(None),
    ) -> np.ndarray:
        before = self.snapshot(index).fields[component].sample_points(view, points)
        if not share.any():
            return before
        after = self.snapshot(index + 1).fields[component].sample_points(view, points)
        values = before + share * (after - before)
        gaps = np.isnan(values)
        return (
            np.where(gaps, np.where(share < 0.5, before, after), values) if gaps.any() else values
        )

    @property
    def _dates(self) -> str:
        return f"from {self._steps[0].date} to {self._steps[-1].date}"

    def _steps_about(self, time_s: float) -> list[int]:
        """The one or two steps that a time is interpolated from."""
        if not self._steps:
            return [0]
        place = np.interp(time_s, self._times_s, np.arange(len(self._steps)))
        return sorted({int(np.floor(place)), int(np.ceil(place))})

    def _may_lie_between(self, time: int | str | None) -> bool:
        return time is None or date_s(time) is not None

    def _chosen_time_s(self, time: int | str, refusal: InputError | None) -> float:
        """The user's ``time``: a step counted over all the files, or any date within theirs."""
        if (text := str(time).strip()).isdecimal() and int(text) < len(self._steps):
            return self._steps[int(text)].time_s
        if (meant := on_date(time, np.array([step.date for step in self._steps]))).any():
            return self._steps[int(meant.argmax())].time_s
        if (time_s := date_s(time)) is not None and self._times_s[0] < time_s < self._times_s[-1]:
            return time_s
        raise refusal or InputError(
            f"{self.label}: has no time {time!r}; set {spelled('time')} to a date "
            f"{self._dates}, or a step from 0 to {len(self._steps) - 1}"
        )

    def _needs_a_date(self) -> InputError:
        dates = [step.date for step in self._steps]
        return InputError(
            f"with {len(dates)} steps in time, it needs a choice; {advise('time', *dates)}, or a "
            f"step from 0 to {len(dates) - 1}. It follows the radar instead if the pass has a "
            "date: a scene file's orbit.start or orbit.tle, or measured views' time"
        )

    def _staleness(self, span_s: TimeSpan) -> Iterator[str]:
        valid_s = self._chosen_s if self._steps else date_s(self._first.bands[0].valid_time)
        if valid_s is None:
            return
        apart_s = max(abs(time_s - valid_s) for time_s in span_s)
        if apart_s > self._lasts_s + LOOKS_SLACK_S:
            apart = _duration_text(apart_s)
            apart = apart if span_s[0] == span_s[1] else f"up to {apart}"
            yield (
                f"is valid at {utc_text(valid_s)}, {apart} from {_pass_text(span_s)}, and is used "
                "as it is"
            )

    def _gaps(self, span_s: TimeSpan) -> Iterator[str]:
        intervals_s, times_s = np.diff(self._times_s), self._times_s
        used = (times_s[1:] > span_s[0]) & (times_s[:-1] < span_s[1])
        usual_s = np.quantile(intervals_s, 0.5, method="lower")
        for index in np.flatnonzero(used & (intervals_s > _GAP_STEPS * usual_s))[:1]:
            yield (
                f"has no step from {self._steps[index].date} to {self._steps[index + 1].date}, "
                f"though it usually has one every {_duration_text(usual_s)}; the pass is "
                "interpolated across that gap"
            )


class DatedField:
    """One field of a ``Series``. Its ``locator`` and ``spacing_m`` are those of the first step."""

    def __init__(self, series: Series, component: int, first: Field) -> None:
        self._series, self._component = series, component
        self.locator, self.spacing_m = first.locator, first.spacing_m

    def sample(self, view: GroundView) -> np.ndarray:
        """Return float32 values in the view's shape and at its times, with NaN in the gaps."""
        return self._series.sample(self._component, view)


def _file_steps(
    raster: Raster, source: str | ArraySource, variable: Variable, settings: RasterSettings
) -> list[_DatedStep]:
    """A file's steps in order of date. Dates that no real calendar has are left out."""
    dates = raster.valid_times(variable, settings)
    timed = ((date_s(date), date) for date in dates)
    return sorted(
        _DatedStep(time_s, date, source, len(dates) == 1)
        for time_s, date in timed
        if time_s is not None
    )


def _merged_steps(
    sources: tuple[str | ArraySource, ...], choose: Callable[[Raster, S], Variable], settings: S
) -> list[_DatedStep]:
    """The steps of several files. Where two hold one time, the file that begins later gives it."""
    files = []
    for source in sources:
        raster = open_raster(source)
        variable = choose(raster, settings)
        if not (steps := _file_steps(raster, source, variable, settings)):
            raise InputError(
                f"{source}: {variable.name} has no date, and each of several files needs one; "
                f"give it a time coordinate, choose one forecast with {spelled('select')}, or "
                "leave it out"
            )
        files.append(steps)
    merged: dict[float, _DatedStep] = {}
    files.sort(key=lambda steps: steps[0].time_s)
    for before, steps in zip([None, *files], files, strict=False):
        if before and before[0].time_s == steps[0].time_s:
            raise InputError(
                f"{before[0].source} and {steps[0].source} both begin at {steps[0].date}; several "
                "files must hold one field at different times, so merge these or leave one out"
            )
        merged |= {step.time_s: step for step in steps}
    return [merged[time_s] for time_s in sorted(merged)]


def _pass_text(span_s: TimeSpan) -> str:
    first, last = map(utc_text, span_s)
    return f"the pass at {first}" if first == last else f"the pass from {first} to {last}"


def _duration_text(duration_s: float) -> str:
    if duration_s < 4 * DAY_S:
        return f"{duration_s / HOUR_S:.2g} hours"
    return f"{duration_s / DAY_S:,.0f} days"
