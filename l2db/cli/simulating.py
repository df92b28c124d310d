"""The commands that make test data, and the first look."""

from pathlib import Path
from typing import Annotated

import typer

from l2db.cli.drawing import show
from l2db.cli.operating import take_in, work_off
from l2db.cli.session import announce_compiling, progress, session
from l2db.ingest.errors import L2dbError

app = typer.Typer()
DEMO_START = "2000-03-20T12:34"  # years before NOAA-19 flew, so that it can never merge with real data
DEMO_PLACE = (50.0, 5.0)
SONDE_SPACING = 3  # lines


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(help="Where the files go.")],
    platform: Annotated[str, typer.Option(metavar="NAME")] = "NOAA-19",
    start: Annotated[str, typer.Option(metavar="TIME")] = DEMO_START,
    minutes: Annotated[float, typer.Option(min=0.2, max=240)] = 10,
    instruments: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Default: all; IASI only in place of HIRS.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the weather.")] = 0,
    forecast: Annotated[bool, typer.Option("--forecast", help="Also a GRIB forecast, with errors.")] = False,
    sondes: Annotated[bool, typer.Option("--sondes", help="Also perfect sondes under the track, as IGRA2.")] = False,
) -> None:
    """Simulate a pass with l2db's own model, and write it as BUFR."""
    from l2db.ingest.catalogue import instrument_named, platform_named
    from l2db.ingest.times import DAY, HOUR, SECOND, from_datetime
    from l2db.ingest.views import FIRST_LAUNCH
    from l2db.queries.moments import parse_time
    from l2db.queries.selection import names_in
    from l2db.simulation import writers
    from l2db.simulation.radiances import observe, usual_instruments
    from l2db.simulation.weather import Weather

    satellite, moment = platform_named(platform), parse_time(start)
    chosen, first = (
        list(map(instrument_named, names_in(instruments))) or usual_instruments(satellite),
        from_datetime(moment),
    )
    if absent := [each.name for each in chosen if each not in satellite.instruments]:
        raise L2dbError(f"{satellite.name} has no {absent[0]}")
    if not FIRST_LAUNCH <= first < FIRST_LAUNCH + 36_500 * DAY:
        raise L2dbError("a pass is simulated in the century from May 1998")
    announce_compiling()
    folder.mkdir(parents=True, exist_ok=True)
    weather, stem, written = Weather(seed), f"simulated-{satellite.name.lower()}-{moment:%Y%m%dT%H%M%S}", []
    with progress("Simulating"):
        for instrument in chosen:
            swath = observe(satellite, instrument, first, 60 * minutes, weather)
            written.append(writers.write_bufr(folder / f"{stem}-{instrument.name}.bufr", swath))
        if forecast:
            hours = range(first // (3 * HOUR) * 3 * HOUR, first + round(60 * minutes * SECOND) + 3 * HOUR, 3 * HOUR)
            written.append(
                writers.write_grib(
                    folder / f"{stem}.grib2", (field for hour in hours for field in weather.forecast(hour))
                )
            )
        if sondes:
            places = ((line, 7 * line % instrument.positions) for line in range(0, len(swath), SONDE_SPACING))
            ascents = (
                weather.sonde(f"{at[0]:05}", swath.time[at[0]], swath["latitude"][at], swath["longitude"][at])
                for at in places
            )
            written.append(writers.write_igra(folder / f"{stem}-sondes.txt", ascents))
    print("\n".join(f"Wrote {path} (simulated)" for path in written))


def _first_look(folder: Path) -> None:
    from l2db.queries.pictures.profiles import profile_figure
    from l2db.queries.pictures.swaths import field_named, swath_map
    from l2db.queries.products.choices import BufrOptions, Cut
    from l2db.queries.products.export import export
    from l2db.queries.selection import Selection

    if not (take_in([folder / "level1"]) and work_off()):
        raise typer.Exit(1)
    with session.reading() as connection:
        field, thinning = field_named(connection, "temperature", 500), Cut(every_fov=2, every_line=2)
        show(swath_map(connection, Selection(), field, "auto", "Simulated: "), folder / "map.png")
        show(profile_figure(connection, Selection(near=DEMO_PLACE), "Simulated: "), folder / "profile.png")
        for path, count in export(
            connection, folder / "gts.bufr", "bufr", Selection(), thinning, BufrOptions()
        ).items():
            print(f"Wrote {count:,} soundings to {path}")


@app.command()
def demo(folder: Annotated[Path, typer.Argument(help="Where the files and pictures go.")] = Path("l2db-demo")) -> None:
    """A first look: simulate a short pass, retrieve it, and draw it.

    An archive that holds anything else is left alone: the demo then makes its own, in the folder.
    """
    from l2db.database.cluster import Cluster

    print("These data are simulated: made-up weather, seen through l2db's own forward model.")
    with session.reading() as connection:
        others = connection.execute("SELECT FROM l2db.dumps WHERE name NOT LIKE 'simulated-noaa-19-2000%' LIMIT 1")
    simulate(folder / "level1")
    if not (others.rowcount or session.settings.exports):
        _first_look(folder)
        print("Next: `l2db status`, `l2db query --pressure 500`, or `l2db run` on files of your own.")
        print("`l2db prune --level1-before 2000-03-21 --level2-before 2000-03-21` drops the simulated pass.")
        return
    cluster = Cluster(folder.resolve() / "archive")
    session.url = cluster.start()
    try:
        _first_look(folder)
    finally:
        cluster.stop()
    print(f"Your archive is in use, so the demo made its own: L2DB_HOME={cluster.home}")
