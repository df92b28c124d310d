"""The commands that make test data, and the first look."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.drawing import save_picture
from l2db.cli.operating import ingest_files, process_pending
from l2db.cli.session import load_kernels, progress, session
from l2db.ingest.catalogue import Instrument, Platform, instrument_named, platform_named
from l2db.ingest.errors import L2dbError
from l2db.ingest.progress import as_steps, divided
from l2db.ingest.text import counted

if TYPE_CHECKING:
    from l2db.ingest.auxiliary import ForecastField, Sonde
    from l2db.ingest.swath import Swath
    from l2db.simulation.weather import Weather

app = typer.Typer()
AVHRR_WEIGHT = 10  # it takes about as long as so many sounders
DEMO_START = "2000-03-20T12:34"  # years before NOAA-19 flew, so that it can never merge with real data
DEMO_PLACE = (50.0, 5.0)
DEMO_PRESSURE = 500  # hPa
DEMO_NOTE = "Simulated: "
OTHER_FILES = "SELECT FROM l2db.dumps WHERE name NOT LIKE 'simulated-noaa-19-2000%' LIMIT 1"
CENTURY = 36_500  # days
FORECAST_STEP = 3  # hours
SONDE_SPACING = 3  # lines
SONDE_DRIFT = 7  # scan positions for each line, which spreads the sondes across the swath


def _chosen_instruments(platform: Platform, names: list[str] | None) -> tuple[list[Instrument], bool]:
    """The sounders, and whether AVHRR is wanted."""
    from l2db.ingest import avhrr
    from l2db.queries.given import names_in
    from l2db.simulation.radiances import usual_instruments

    chosen = [instrument_named(name) for name in names_in(names) if name.lower() != avhrr.NAME]
    with_avhrr = len(chosen) < len(names_in(names))
    if with_avhrr and not avhrr.carries_avhrr(platform):
        raise L2dbError(f"{platform.name} has no {avhrr.NAME}")
    for instrument in chosen:
        if instrument not in platform.instruments:
            raise L2dbError(f"{platform.name} has no {instrument.name}")
    return (chosen if chosen or with_avhrr else usual_instruments(platform)), with_avhrr


def _check_start(start: int) -> None:
    from l2db.ingest.acceptance import FIRST_LAUNCH
    from l2db.ingest.times import DAY, to_datetime

    if not FIRST_LAUNCH <= start < FIRST_LAUNCH + CENTURY * DAY:
        raise L2dbError(f"a pass is simulated in the century from {to_datetime(FIRST_LAUNCH):%B %Y}")


def _forecast_fields(weather: "Weather", start: int, seconds: float) -> Iterator["ForecastField"]:
    """Of the steps that enclose the pass."""
    from l2db.ingest.times import HOUR, SECOND

    step = FORECAST_STEP * HOUR
    end = start + round(seconds * SECOND)
    for valid_time in range(start // step * step, end + step, step):
        yield from weather.forecast(valid_time)


def _sondes_under(swath: "Swath", weather: "Weather") -> Iterator["Sonde"]:
    for line in range(0, len(swath), SONDE_SPACING):
        fov = (line, SONDE_DRIFT * line % swath.instrument.positions)
        yield weather.sonde(f"{line:05}", swath.time[line], swath.latitude[fov], swath.longitude[fov])


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(help="Write the files into this folder.")],
    platform: Annotated[str, typer.Option(metavar="NAME", help="Simulate this platform.")] = "NOAA-19",
    start: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="Start the pass at this time. The default is years before most launches, so that the pass does "
            "not merge with real data, and `l2db run` remarks on that date.",
        ),
    ] = DEMO_START,
    minutes: Annotated[float, typer.Option(min=0.2, max=240, help="Make the pass so many minutes long.")] = 10,
    instruments: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,...",
            help="Simulate these instruments. The default is all, but only one of the infrared ones, and not avhrr.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Make up the weather from this seed.")] = 0,
    forecast: Annotated[bool, typer.Option("--forecast", help="Also write a GRIB forecast, with errors.")] = False,
    sondes: Annotated[
        bool, typer.Option("--sondes", help="Also write perfect sondes under the track, as IGRA2.")
    ] = False,
) -> None:
    """Simulate a pass with l2db's own model, and write it as BUFR: AWS as netCDF, and AVHRR as EPS or AAPP."""
    from l2db.ingest.times import from_datetime
    from l2db.queries.moments import parse_time
    from l2db.simulation import writers
    from l2db.simulation.avhrr_files import write_avhrr
    from l2db.simulation.mwr_netcdf import write_mwr
    from l2db.simulation.radiances import observe
    from l2db.simulation.weather import Weather

    satellite = platform_named(platform)
    chosen, with_avhrr = _chosen_instruments(satellite, instruments)
    moment = parse_time(start)
    start_time, seconds = from_datetime(moment), 60 * minutes
    _check_start(start_time)
    if sondes and not chosen:
        raise L2dbError("sondes are launched under a sounder's swath: add one to --instruments")
    load_kernels()
    folder.mkdir(parents=True, exist_ok=True)
    weather = Weather(seed, session.settings.coefficients)
    stem = f"simulated-{satellite.name.lower()}-{moment:%Y%m%dT%H%M%S}"
    written = []
    with progress("Simulating") as report:
        sounding, imaging, finishing = divided(report, len(chosen), AVHRR_WEIGHT if with_avhrr else 0, 0.3)
        for instrument, step in as_steps(chosen, sounding):
            swath = observe(satellite, instrument, start_time, seconds, weather, step)
            # BUFR has one place for each FOV.
            write, suffix = (write_mwr, "nc") if instrument.horns else (writers.write_bufr, "bufr")
            written.append(write(folder / f"{stem}-{instrument.name}.{suffix}", swath))
        if with_avhrr:
            written.append(write_avhrr(folder, satellite, start_time, seconds, weather, imaging))
        if forecast:
            written.append(writers.write_grib(folder / f"{stem}.grib2", _forecast_fields(weather, start_time, seconds)))
        if sondes:
            written.append(writers.write_igra(folder / f"{stem}-sondes.txt", _sondes_under(swath, weather)))
        finishing(1)
    for path in written:
        print(f"Wrote {path} (simulated)")


def _first_look(folder: Path) -> None:
    from l2db.queries.levels import STANDARD_LEVELS
    from l2db.queries.pictures.profiles import profile_figure
    from l2db.queries.pictures.skew_t import skew_t_figure
    from l2db.queries.pictures.swaths import field_named, swath_map
    from l2db.queries.products.choices import BufrOptions, Cut
    from l2db.queries.products.export import export
    from l2db.queries.selection import Selection
    from l2db.queries.skew_t import skew_t_of

    if not (ingest_files([folder / "level1"]) and process_pending()):
        raise typer.Exit(1)
    with session.reading() as connection:
        temperature = field_named(connection, "temperature", DEMO_PRESSURE)
        save_picture(swath_map(connection, Selection(), temperature, "auto", DEMO_NOTE), folder / "map.png")
        save_picture(profile_figure(connection, Selection(near=DEMO_PLACE), DEMO_NOTE), folder / "profile.png")
        save_picture(skew_t_figure(skew_t_of(connection, Selection(near=DEMO_PLACE)), DEMO_NOTE), folder / "skew-t.png")
        thinning = Cut(every_fov=2, every_line=2, levels=STANDARD_LEVELS)
        written = export(connection, folder / "gts.bufr", "bufr", Selection(), thinning, BufrOptions())
    for path, count in written.items():
        print(f"Wrote {counted(count, 'sounding', style=',')} to {path}")


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(help="Write the files and pictures into this folder.")] = Path("l2db-demo"),
) -> None:
    """Simulate a short pass, retrieve it and draw it, for a first look.

    An archive that holds anything else is left alone: the demo then makes its own, in the folder.
    """
    from l2db.database.cluster import Cluster

    print("These data are simulated: made-up weather, seen through l2db's own forward model.")
    with session.reading() as connection:
        has_other_files = connection.execute(OTHER_FILES).rowcount > 0
    simulate(folder / "level1")
    if not (has_other_files or session.settings.exports):
        _first_look(folder)
        print("Next: `l2db serve`, `l2db query --latest`, `l2db status`, or `l2db run` on files of your own.")
        print("`l2db prune --level1-before 2000-03-21 --level2-before 2000-03-21` drops the simulated pass.")
        return
    cluster = Cluster(folder.resolve() / "archive")
    session.url = cluster.start()
    try:
        _first_look(folder)
    finally:
        cluster.stop()
    print(f"Your archive is in use, so the demo made its own: L2DB_HOME={cluster.home}")
