"""What xarray's operations do to raw echoes gives the right map, or an error that is true."""

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, process, synthesize
from scatsim.acquisition.raw import as_raw, open_raw, read_bursts, read_metadata

SCENE = {
    "region": {"center_lat": 37, "center_lon": 25, "width_km": 12, "height_km": 12},
    "layer": [{"kind": "uniform", "sigma0_db": -12}],
    "orbit": {"start": "2021-03-04T05:06:07Z"},
}


@pytest.fixture(scope="module")
def raw():
    return synthesize(SCENE, seed=1, workers=1)


def read(dataset):
    metadata = read_metadata(dataset, "raw")
    return metadata, read_bursts(
        dataset, metadata, range(as_raw(dataset, "raw").sizes["burst"]), "raw"
    )


def halves(raw):
    return [raw.isel(burst=slice(3)), raw.isel(burst=slice(3, None))]


SAME = {
    "where": lambda raw: raw.where(raw.beam >= 0, drop=True),
    "concat": lambda raw: xr.concat(halves(raw), "burst", data_vars="all"),
    "concat of single bursts": lambda raw: xr.concat(
        [raw.isel(burst=n) for n in range(raw.sizes["burst"])], "burst", data_vars="all"
    ),
    "transpose": lambda raw: raw.transpose(),
    "astype": lambda raw: raw.astype(float),
    "arithmetic": lambda raw: (raw + raw) / 2,
    "chunk": lambda raw: raw.chunk(burst=3, sample=1000),
    "swap_dims": lambda raw: raw.swap_dims(burst="tx_time"),
    "set_coords": lambda raw: raw.set_coords(["beam", "tx_time"]),
    "expand_dims": lambda raw: raw.expand_dims("run"),
    "decode_cf": xr.decode_cf,
    "decode_cf, then where": lambda raw: xr.decode_cf(raw).where(raw.beam >= 0, drop=True),
    "a note with gaps": lambda raw: raw.assign(note=raw.pri * np.nan),
    "no sample_number": lambda raw: raw.drop_vars("sample_number"),
}


@pytest.mark.parametrize("operation", SAME)
def test_an_operation_that_keeps_the_meaning_gives_the_same_bursts(raw, operation):
    (metadata, expected), (changed, found) = read(raw), read(SAME[operation](raw))
    assert changed.replica == metadata.replica
    shift = np.datetime64(changed.epoch) - np.datetime64(metadata.epoch)
    for name, values in vars(expected.headers).items():
        own = getattr(found.headers, name)
        assert own.dtype == values.dtype
        if name == "tx_time_s":  # Twenty years in float64 seconds have steps of 0.1 µs.
            np.testing.assert_allclose(own + shift.astype(float), values, atol=1e-6, rtol=0)
        else:
            np.testing.assert_array_equal(own, values)
    for name in ("echo", "blanked", "noise_power_w"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def test_times_that_xarray_encoded_anew_are_read_in_their_units(raw, tmp_path):
    decoded = xr.decode_cf(raw).drop_encoding()
    decoded.to_netcdf(tmp_path / "raw.nc")
    with open_raw(tmp_path / "raw.nc") as written:
        assert not written.tx_time.units.startswith("seconds")
        found = read(written)[1].headers.tx_time_s
    np.testing.assert_allclose(np.diff(found), np.diff(raw.tx_time), atol=1e-8, rtol=0)


def test_one_burst_needs_no_dimension(raw):
    np.testing.assert_array_equal(read(raw.isel(burst=2))[1].echo, read(raw)[1].echo[2:3])


def test_where_and_sortby_give_the_map_of_the_same_bursts(raw):
    expected = process(raw.isel(burst=raw.beam == 0), workers=1)
    found = process(raw.where(raw.beam == 0, drop=True).sortby("noise_power"), workers=1)
    assert np.isfinite(expected.sigma0).any()
    for name in ("sigma0", "kp"):  # The order of float32 sums differs.
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-7)


def test_one_variable_is_not_raw_echoes(raw):
    with pytest.raises(InputError, match="DataArray"):
        process(raw.echo_i)


def test_bursts_of_two_seeds_may_be_joined(raw):
    both = xr.concat([raw, raw.assign(echo_i=-raw.echo_q)], "burst", data_vars="all")
    assert len(read(both)[1].headers) == 2 * raw.sizes["burst"]


@pytest.mark.parametrize(
    ("operation", "message"),
    [
        (lambda raw: raw.where(raw.beam == 99, drop=True), "holds no bursts"),
        (lambda raw: raw.isel(sample=slice(0)), "holds no sample"),
        (lambda raw: raw.where(raw.tx_time > raw.tx_time.min()), "NaN.*drop=True"),
        (lambda raw: raw.assign(echo_q=raw.echo_q.where(raw.echo_q > 0)), "echo_q: holds NaN"),
        (lambda raw: raw * 2, "pulse_count.*assign to echo_i"),
        (lambda raw: raw.where(raw.beam == 0).fillna(0), "varies along burst"),
        (lambda raw: raw.isel(replica_sample=slice(50)), "shorter than the pulse"),
        (lambda raw: raw.astype(int), "echo_i: has the type int"),
        (lambda raw: raw.astype(complex), "has the type complex"),
        (lambda raw: raw.isel(sample=0), "lacks the dimension sample"),
        (lambda raw: raw.isel(xyz=[0, 1]), "needs 3 values along xyz"),
        (lambda raw: raw.isel(sample=slice(100, None)), "sample_number"),
        (lambda raw: raw.isel(sample=slice(None, None, 2)), "sample_number"),
        (lambda raw: xr.concat([raw, raw], "burst", data_vars="all"), "repeats burst 0"),
        (lambda raw: xr.concat([raw, raw * 2], "run", data_vars="all"), "varies along run"),
        (
            lambda raw: xr.concat(
                [halves(raw)[0], halves(raw.assign(replica_i=-raw.replica_i))[1]],
                "burst",
                data_vars="all",
            ),
            "replica_i: varies along burst",
        ),
    ],
)
def test_an_operation_that_loses_the_meaning_is_refused(raw, operation, message):
    with pytest.raises(InputError, match=message):
        read(operation(raw))
