"""K_p of 1 km pixels against its prediction, from the track to the swath's edge."""

from collections.abc import Iterator

from scatsim import load_instrument
from validation import runs
from validation.rows import Row, within
from validation.trials import Trial

_SCANS_DEG = (0, 2, 5, 10, 20, 45, 90)
_SNR_DB = 30
_ERROR = 0.005


def rows(quick: bool) -> Iterator[Row]:
    for name in ("ku",) if quick else runs.PAPER_INSTRUMENTS:
        for scan_deg in _SCANS_DEG[-1:] if quick else _SCANS_DEG:
            trial = Trial(load_instrument(name), 0, 180 - scan_deg, {})
            ratio, error = trial.kp_ratio(1e3, _SNR_DB, _ERROR)
            quantity = f"`{name}` {scan_deg}° from the track: K_p over predicted"
            yield within(quantity, "", ratio, 1, percent=2, standard_error=error, digits=3)
