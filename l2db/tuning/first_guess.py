"""Training the first guesses from users' files: sets of profiles, a weather model's fields, and sondes."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from l2db.ingest.auxiliary import ForecastField, Sonde
from l2db.ingest.catalogue import all_platforms
from l2db.ingest.decoder import Decoder
from l2db.ingest.errors import L2dbError, Problem
from l2db.ingest.progress import Report, divided, reported, silent
from l2db.retrieval.files import open_netcdf, text_attribute
from l2db.retrieval.guess import climatology
from l2db.retrieval.prepare.forecast import steps_of
from l2db.retrieval.training.ascents import Ascent, profiles_of, read_ascents
from l2db.retrieval.training.channel_statistics import train_channel_statistics
from l2db.retrieval.training.climatology import train_climatology
from l2db.retrieval.training.microwave_tests import train_microwave_tests
from l2db.retrieval.training.model_states import profiles_from
from l2db.retrieval.training.profiles import Profiles, completed, read_profiles
from l2db.settings import Settings


def _described(path: Path) -> tuple[int, str]:
    """For a file of profiles or ascents: how many axes its pressure has, and its credit. For any other, 0."""
    if h5py.is_hdf5(path):
        with open_netcdf(path) as file:
            if "temperature" in file and file["temperature"].ndim == 2:
                axes = file["pressure"].ndim if "pressure" in file else 1
                return axes, text_attribute(file, "source") or text_attribute(file, "title") or path.name
    return 0, path.name


def _decoded(
    path: Path, decoder: Decoder, basis: climatology.Basis, columns: int, random: np.random.Generator
) -> tuple[list[Profiles], list[Ascent]]:
    items = list(decoder.read(path))
    steps = steps_of(item for item in items if isinstance(item, ForecastField))
    usable = [step for step in steps if sum(field.variable == "temperature" for field in step) > 1]
    ascents = [
        Ascent(each.pressure, each.temperature, each.specific_humidity, each.latitude, each.longitude, np.nan)
        for each in items
        if isinstance(each, Sonde)
    ]
    if not usable and not ascents:
        cause = next((item for item in items if isinstance(item, Problem)), "it has no temperatures on levels")
        raise L2dbError(f"{path} is neither a file of profiles nor a model's fields nor sondes: {cause}")
    return [profiles_from(step, basis, columns, random) for step in usable], ascents


def train_first_guess(
    sources: list[Path], output: Path, columns: int, settings: Settings, report: Report = silent
) -> list[Path]:
    reading, classing, testing, covarying = divided(report, 2, 4, 1, 2)
    basis, random = climatology.load_climatology(settings.coefficients).basis, np.random.default_rng(0)
    parts, credits, ascents = list[Profiles](), list[str](), list[list[Ascent]]([[]])
    with closing(Decoder(replace(settings.ingest.read_options(), for_training=True))) as decoder:
        for path in reported(sources, reading):
            axes, credit = _described(path)
            credits.append(credit)
            if axes == 1:
                parts.append(read_profiles(path, basis.pressure))
            elif axes:
                ascents.append(read_ascents(path))
            else:
                fields, sondes = _decoded(path, decoder, basis, columns, random)
                parts += fields
                ascents[0] += sondes
    if not parts:
        raise L2dbError("sondes lack ozone, cloud and the upper air: give a file of profiles or a model's fields too")
    model = completed(Profiles.joined(parts))
    measured = [profiles_of(each, model, random) for each in ascents if each]
    trained = train_climatology(completed(Profiles.joined([model, *measured])), classing)
    trained.write(output / climatology.FILE, f"Trained by l2db on: {'; '.join(credits)}")
    carriers = {instrument: platform for platform in all_platforms() for instrument in platform.instruments}
    return [
        output / climatology.FILE,
        *train_microwave_tests(output, report=testing),
        *train_channel_statistics(output, carriers, covarying),
    ]
