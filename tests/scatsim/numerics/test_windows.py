import numpy as np
import pytest

from scatsim import InputError
from scatsim.numerics.windows import WINDOWS, check_window, window_name, window_weights


@pytest.mark.parametrize("window", [*WINDOWS, "taylor:20", "taylor:80", "kaiser:0", "kaiser:14"])
def test_every_pulse_counts_however_few(window):
    for count in (1, 2, 3, 4, 11, 512):
        weights = window_weights(window, count)
        assert weights.shape == (count,)
        assert weights.min() > 0
        assert weights == pytest.approx(weights[::-1])


@pytest.mark.parametrize("level_db", [25, 35, 50])
def test_taylors_number_is_its_sidelobe_level(level_db):
    spectrum = np.abs(np.fft.rfft(window_weights(f"taylor:{level_db}", 128), 8192))
    first_null = np.argmax(np.diff(spectrum) > 0)
    found_db = 20 * np.log10(spectrum[0] / spectrum[first_null:].max())
    assert found_db == pytest.approx(level_db, abs=0.6)


@pytest.mark.parametrize(
    ("given", "name"),
    [(" Hanning", "hann"), ("KAISER: 6.0", "kaiser"), ("taylor:-35", "taylor:35"), (None, "none")],
)
def test_a_window_has_one_spelling(given, name):
    assert check_window(given) == name


@pytest.mark.parametrize(
    ("given", "words"),
    [("haming", "did you mean 'hamming'"), ("hann:3", "no number"), ("kaiser:nan", "0 to 14")],
)
def test_a_wrong_window_is_refused_by_its_option(given, words):
    with pytest.raises(InputError, match=f"range_window: .*{words}"):
        check_window(given, "range_window")


def test_a_scipy_name_and_a_function_give_the_same_symmetric_weights():
    assert check_window(" Blackman") == "blackman"
    assert window_weights("blackman", 11) == pytest.approx(window_weights(np.blackman, 11))
    assert window_name(np.blackman) == "function numpy.blackman"


@pytest.mark.parametrize(
    ("window", "words"),
    [
        (lambda n: np.ones(n + 1), "must give 2 real weights"),
        (lambda n: None, "not NoneType"),
        (lambda n: np.full(n, 1j), "complex"),
        (lambda n: np.full(n, np.nan), "NaN"),
        (lambda n: (-1) ** np.arange(n), "no main lobe"),
        ("blackman", "only zeros"),
        ("gaussian", "without parameters"),
        ([1, 1], "function of the length"),
    ],
)
def test_what_is_no_window_is_refused(window, words):
    with pytest.raises(InputError, match=f"window: .*{words}"):
        window_weights(window, 2)
