"""AVHRR on simulated scenes: the cloud mask, what it does for HIRS, and the speed and memory of fifteen minutes."""

import sys
from dataclasses import replace

import pandas as pd
import psycopg
from avhrr_scenes import judged_pixels, retrieval_errors, rough_forecast, simulated
from harness import figure, fresh_archive, l2db, rms

from l2db.database.cluster import Cluster
from l2db.ingest.catalogue import platform_named
from l2db.ingest.times import HOUR, SECOND, from_calendar
from l2db.simulation.weather import Weather

# The mask's margins were chosen on seeds 100 and 101, in March, and on no others.
ORBITS = ((11, "NOAA-19", 1), (12, "Metop-B", 7), (13, "NOAA-15", 10))  # seed, platform, month
SCENES, SPACING, LENGTH = 16, 380, 13  # round each orbit; s; s
LINE_BYTES = """SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('l2db_store.avhrr_line')"""


def accuracy() -> None:
    cases = []
    for seed, platform, month in ORBITS:
        weather, start = Weather(seed), int(from_calendar(2024, month, 15, 6, 0, 0))
        forecast = rough_forecast(weather, start + HOUR)
        for scene in range(SCENES):
            inputs, truth = simulated(platform_named(platform), start + scene * SPACING * SECOND, LENGTH, weather)
            cases.append((replace(inputs, forecasts=forecast), truth._replace(places=None), weather))
    for title, kept in (("With a forecast", slice(None)), ("With none", slice(0))):
        given = [(replace(inputs, forecasts=inputs.forecasts[kept]), *rest) for inputs, *rest in cases]
        pixels = pd.concat([judged_pixels(inputs, truth) for inputs, truth, _ in given])
        figure(f"{title}: right, of {len(pixels)} pixels", 100 * pixels.right.mean(), "%", least=90)
        for kind in pixels.columns.drop("right"):
            figure(f"  {kind} ({pixels[kind].sum()})", 100 * pixels.right[pixels[kind]].mean(), "%")
        errors = pd.concat([retrieval_errors(inputs, weather) for inputs, _, weather in given])
        for name, values in errors.items():
            figure(f"  RMS error of {name} ({values.count()})", rms(values.to_numpy()), "K" * ("skin" in name))


def speed(platform: str) -> None:
    with fresh_archive() as home:
        options = "--platform", platform, "--start", "2024-03-20T12:20"
        l2db("simulate", home / "first", *options, "--minutes", 0.2)
        l2db("run", home / "first")  # so that the kernels are compiled
        l2db("simulate", home / "pass", *options, "--minutes", 15, "--instruments", "avhrr,hirs,amsu-a,mhs")
        megabytes = max(each.stat().st_size for each in (home / "pass").iterdir()) / 1e6
        run = l2db("run", home / "pass")
        figure(f"{platform}: 15 minutes of AVHRR ({megabytes:.0f} MB) with its sounders", run.seconds, "s", most=60)
        figure("  peak memory of the command or its decoder", run.gigabytes, "GB", most=1.5)
        with psycopg.connect(Cluster(home).start()) as connection:
            figure(
                "  disk for the lines that are kept", float(connection.execute(LINE_BYTES).fetchone()[0]) / 1e6, "MB"
            )


if __name__ == "__main__":
    if "speed" not in sys.argv:
        accuracy()
    if "accuracy" not in sys.argv:
        speed("Metop-B")
        speed("NOAA-19")
