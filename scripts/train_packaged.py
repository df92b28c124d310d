"""Train the packaged climatology, newer sensors and scan bias again, leaving out what the benchmarks score."""

import os
import tempfile
from pathlib import Path

from l2db.ingest.catalogue import platform_named
from l2db.ingest.copies import assemble
from l2db.ingest.observations import Observations
from l2db.ingest.reading import read_file
from l2db.ingest.swath import Swath
from l2db.retrieval.bias import write_default
from l2db.retrieval.channels import channel_set
from l2db.retrieval.files import PACKAGED, Variables, write_arrays
from l2db.retrieval.guess.climatology import load_climatology
from l2db.retrieval.pipeline import collocate
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.training.ascents import Ascent
from l2db.retrieval.training.microwave_sensor import train_platform
from l2db.retrieval.training.scan_bias import fit_scan_bias, stretch_of
from l2db.retrieval.training.sea_surface import train_sea_surface
from l2db.settings import Settings
from l2db.tuning.first_guess import train_first_guess

DATA = Path(os.environ.get("L2DB_TEST_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
ORBIT_GRANULES = 14  # the first ones, which are scored
LINE_BY_LINE = ("Aqua", "Metop-SG-A1", "AWS", "FY-3D", "FY-3E")
COLUMNS = 5000  # unused, since no source is a model's fields


def even_ascents(source: Path, output: Path) -> Path:
    """The odd ones were simulated for the benchmarks."""
    file = Variables(source)
    kept = {name: ("ascent level" if file[name].ndim > 1 else "ascent", file[name][::2]) for name in Ascent._fields}
    write_arrays(output, "", f"every second ascent of {file.source}", kept)
    return output


def train_climatology() -> list[Path]:
    folder = DATA / "profiles"
    with tempfile.TemporaryDirectory() as scratch:
        sondes = even_ascents(folder / "sondes-global.nc", Path(scratch, "even.nc"))
        sources = [folder / "training.nc", sondes, folder / "sondes-summer-storms.nc"]
        return train_first_guess(sources, PACKAGED, COLUMNS, Settings())


def train_newer_sensors() -> list[Path]:
    """Those for which the test data have no table."""
    written = [train_sea_surface(DATA / "radiative-transfer" / "sea-surface.nc", PACKAGED)]
    for name in LINE_BY_LINE:
        written += train_platform(platform_named(name), PACKAGED, lambda _: None)
    return written


def train_scan_bias() -> Path:
    science, stretches = Settings().science.changed(preparation={"default_bias": False}), []
    granules = sorted((DATA / "atms-sdr" / "2019-09-27").glob("*.h5"))[ORBIT_GRANULES:]
    for path in granules:
        swath = assemble(
            Observations.joined(
                [Observations.of(each, each.located) for each in read_file(path) if isinstance(each, Swath)]
            )
        )
        inputs = Inputs(swath.platform, {swath.instrument: swath})
        for grid, channels, fovs in collocate(inputs, swath.time[0], swath.fov_time.max() + 1, science):
            stretches.append(stretch_of(channels, fovs, grid, science))
    scan = fit_scan_bias(channels, grid, [each for each in stretches if each], science)
    source = f"Fitted by l2db to {len(granules)} granules of 2019-09-27 over tropical sea (NOAA, public domain)"
    return write_default(PACKAGED, swath.platform, swath.instrument, scan, source)


if __name__ == "__main__":
    print(*train_climatology(), sep="\n")
    # The rest is fitted with the new climatology.
    load_climatology.cache_clear()
    channel_set.cache_clear()
    print(*train_newer_sensors(), train_scan_bias(), sep="\n")
