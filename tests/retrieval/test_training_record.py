"""Coefficients are refused once the declaration is no longer the one that they were trained for."""

from dataclasses import replace

import pytest

from l2db.ingest.catalogue import all_platforms, platform_named
from l2db.ingest.catalogue.instruments import ATMS
from l2db.ingest.catalogue.newer_instruments import MWS
from l2db.ingest.errors import L2dbError
from l2db.retrieval.channels import coefficients_of, training_record

METOP_SG = platform_named("Metop-SG-A1")


def with_channel_6(instrument, **changes):
    channels = tuple(replace(each, **changes) if each.number == 6 else each for each in instrument.channels)
    return replace(instrument, channels=channels)


def test_every_packaged_file_fits_its_platforms_and_those_made_line_by_line_have_a_record():
    for platform in all_platforms():
        for instrument in platform.microwave:
            file = coefficients_of(platform, instrument, None)
            recorded = training_record(platform, instrument).keys() <= file.keys()
            assert recorded == ("its line-by-line model" in file.source)


@pytest.mark.parametrize(
    ("what", "value"),
    [("frequency", 53.597), ("offsets", ()), ("offsets", (0.115, 0.01)), ("bandwidth", 171), ("polarisation", "QV")],
)
def test_an_edited_channel_is_named_with_the_remedy(what, value):
    with pytest.raises(L2dbError, match=f"the {what} that channel 6 of mws .* `l2db train sensor Metop-SG-A1`"):
        coefficients_of(METOP_SG, with_channel_6(MWS, **{what: value}), None)


def test_an_edited_altitude_is_refused():
    with pytest.raises(L2dbError, match=r"832 km, and Metop-SG-A1 declares 700 km: run `l2db train sensor"):
        coefficients_of(replace(METOP_SG, altitude=700), MWS, None)


def test_noise_and_beam_can_change_without_training():
    assert coefficients_of(METOP_SG, with_channel_6(MWS, noise=1.0, beam=2.0), None)


def test_a_file_with_no_record_is_held_only_to_its_frequencies():
    platform = replace(platform_named("NOAA-20"), altitude=700)
    assert coefficients_of(platform, with_channel_6(ATMS, frequency=53.6, bandwidth=100), None)
    with pytest.raises(L2dbError, match=r"the frequency that channel 6 of atms .* `l2db train sensor NOAA-20`"):
        coefficients_of(platform, with_channel_6(ATMS, frequency=55.0), None)


def test_a_missing_file_names_the_command_that_makes_it():
    with pytest.raises(L2dbError, match=r"there is no other\.nc: run `l2db train sensor Metop-SG-A1`"):
        coefficients_of(replace(METOP_SG, coefficients={"mws": "other"}), MWS, None)
