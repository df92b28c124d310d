"""All settings: the science's, and those of running an archive. They come from one TOML file."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from l2db.ingest.source import MEGABYTE, ReadOptions
from l2db.queries.products.choices import BufrOptions, Cut
from l2db.queries.products.formats import Format
from l2db.retrieval.settings import InstrumentName, PlatformName, Science, Section, setting

Severity = Literal["ignore", "info", "warning", "error"]


class Ingest(Section):
    max_file_mb: float = setting(4096, "Larger files are refused", gt=0)
    max_message_mb: float = setting(256, "Larger messages and records are refused", gt=0)
    max_unpacked_mb: float = setting(8192, "A packed file that unpacks to more is refused", gt=0)
    max_ratio: float = setting(
        300, "A packed file is refused if it unpacks to this many times its size, and to over 64 MB", gt=1
    )
    decoder_patience: float = setting(120, "A decoder that is silent this long is taken to hang, s", gt=0)
    eigenvectors: tuple[Path, Path, Path] | tuple[()] = setting((), "EUMETSAT's three IASI eigenvector files")
    eigenvector_ids: tuple[int, int, int] | tuple[()] = setting(
        (),
        "The database identification of each of those files, which IASI scores must match. If empty, "
        "the versions in EUMETSAT's file names",
    )
    noise_filter: bool = setting(
        True, "With eigenvectors, IASI's channels are stored as reconstructed from scores even where they were sent"
    )
    outlier_thresholds: Annotated[tuple[float, ...], Field(min_length=12, max_length=12)] | tuple[()] = setting(
        (),
        "The largest residual of a reconstructed IASI spectrum, for each detector in each band. If empty, "
        "the specification's",
    )

    def read_options(self) -> ReadOptions:
        sizes = (round(size * MEGABYTE) for size in (self.max_file_mb, self.max_message_mb, self.max_unpacked_mb))
        file, message, unpacked = sizes
        of_iasi = self.eigenvectors, self.outlier_thresholds, self.eigenvector_ids, self.noise_filter
        return ReadOptions(file, message, unpacked, self.max_ratio, *of_iasi)


class Watch(Section):
    wait: float = setting(120, "How long a window waits for its other instruments, s", ge=0)
    settle: float = setting(2, "A file that may be open for writing must stay unchanged this long, s", ge=0)
    rescan: float = setting(
        10, "The time between listings of the folder, for file systems that send no notice, s", gt=0
    )
    poll: float = setting(60, "The time between listings of a URL or pattern, s", gt=0, le=1e6)
    look_back_hours: float = setting(
        6, "When it starts to follow a URL or pattern, l2db passes over files that are older than this", ge=0, le=1e5
    )
    export_interval: float = setting(30, "Least time between runs of the export jobs, s", ge=0)
    heartbeat: float = setting(2, "The time between the reports of `watch` to `l2db status`, s", gt=0)
    stuck_after: float = setting(900, "A thread that spends longer on one step is reported as stuck, s", gt=0)
    retry_hours: float = setting(6, "A window that errors have set aside gets one more try this often", gt=0, le=1e6)
    instruments: dict[PlatformName, tuple[InstrumentName, ...]] = setting(
        {}, 'Those waited for, such as "Metop-B" = ["amsu-a", "mhs"]. By default, all but the spectrometers'
    )


class Health(Section):
    max_backlog_minutes: float = setting(60, "Work that has waited longer is unhealthy", gt=0)
    max_silence_minutes: float | None = setting(
        None, "If set, an archive whose latest data are older is unhealthy", gt=0
    )
    max_heartbeat_seconds: float = setting(30, "A watch that is silent for longer is unhealthy", gt=0, le=1e9)
    rejected_minutes: float = setting(
        60, "A rejected file makes the archive unhealthy for this long, or until another is stored", ge=0, le=1e7
    )
    min_free_mb: float = setting(500, "A disk with less room is unhealthy", ge=0)


def _days(what: str) -> Any:
    return setting(None, f"If set, `watch` drops {what} after so many days", gt=0, le=36500)


class Retention(Section):
    level1_days: float | None = _days("level 1, with its forecasts and scenes,")
    level2_days: float | None = _days("soundings")
    forecast_days: float | None = _days("forecasts and scenes")
    superseded_run_days: float | None = _days("forecast runs that two newer ones have replaced")
    dump_days: float | None = _days("the records of files that are gone")
    event_days: float | None = _days("events")
    interval: float = setting(600, "The time between the rounds in which `watch` drops old data, s", gt=0)


class Events(Section):
    dump_stored: Severity = setting("info", "A file was stored whole")
    dump_duplicate: Severity = setting("info", "A file held nothing new")
    dump_waiting: Severity = setting("info", "A file has temperatures or places, and waits for the other half")
    dump_remark: Severity = setting("warning", "A file is odd, although nothing usable in it was lost")
    dump_partial: Severity = setting("warning", "Part of a file could not be used")
    dump_rejected: Severity = setting("error", "None of a file could be used")
    degradation_began: Severity = setting(
        "warning", "Most soundings of a window have a reason that those of the last lacked"
    )
    degradation_ended: Severity = setting(
        "info", "Most soundings of a window no longer have a reason that those of the last had"
    )
    guess_rejected: Severity = setting("warning", "A window has first guesses that failed their tests")
    window_finished: Severity = setting("ignore", "A window was processed")
    window_failed: Severity = setting("warning", "Processing a window raised an error")
    window_set_aside: Severity = setting("error", "A window kept failing")
    window_held_up: Severity = setting("warning", "Trouble of the machine keeps a window from being processed")
    settings_differ: Severity = setting("warning", "A process began with other science settings than those in use")
    paused: Severity = setting("warning", "The service was paused")
    resumed: Severity = setting("info", "The service was resumed")
    pruned: Severity = setting("info", "Old partitions were dropped")
    export_written: Severity = setting("info", "An export job wrote a file")
    export_failed: Severity = setting("error", "An export job began to fail")
    too_few_matches: Severity = setting("warning", "A bias could not be estimated")
    bias_adopted: Severity = setting("info", "A bias estimate took effect, or was withdrawn")
    bias_drift: Severity = setting("warning", "A channel's bias moved since the last estimate")
    noisy_channel: Severity = setting("warning", "A channel's noise grew since the last estimate")


class Learning(Section):
    adopt: bool = setting(False, "Adopt each estimate as it is made")
    fewest_matches: int = setting(1000, "An estimate against a forecast needs so many FOVs", ge=50)
    fewest_sonde_matches: int = setting(
        300, "An estimate against sondes needs so many FOVs, near at least ten ascents", ge=50
    )
    most_windows: int = setting(60, "At most so many windows are sampled from the period, evenly", ge=1)
    drift: float = setting(0.3, "Change of a channel's mean bias that is an event, K", gt=0)
    noise_growth: float = setting(1.5, "A growth of a channel's noise by this factor is an event", gt=1)
    overpass_distance: float = setting(
        30, "The FOVs of two platforms are paired if they are this close, km", gt=0, le=200
    )
    overpass_seconds: float = setting(
        300, "The FOVs of two platforms are paired if they are this close in time", gt=0, le=3600
    )
    overpass_zenith_angle: float = setting(8, "The largest zenith angle that counts as nadir, degrees", gt=0, le=30)
    fewest_overpass_pairs: int = setting(20, "An estimate from overpasses needs so many pairs of FOVs in a month", ge=3)


class ExportJob(Cut, BufrOptions):
    folder: Path = setting(..., "Where the files go")
    format: Format = "bufr"
    platforms: tuple[PlatformName, ...] = ()
    grid: InstrumentName | None = None
    quality: tuple[Literal["good", "degraded", "rejected"], ...] = ()
    bbox: tuple[float, float, float, float] | None = None
    region: Path | None = None
    good_levels: bool = setting(False, "Mask what lies below each sounding's good_to_pressure")
    max_age_hours: float | None = setting(None, "Older soundings are not sent", gt=0)


class Settings(Science):
    ingest: Ingest = Ingest()
    watch: Watch = Watch()
    health: Health = Health()
    events: Events = Events()
    retention: Retention = Retention()
    bias: Learning = Learning()
    exports: dict[Annotated[str, Field(pattern=r"^\w[\w-]{0,60}$")], ExportJob] = setting({}, "Export jobs, by name")

    @property
    def science(self) -> Science:
        return Science.model_construct(**{name: getattr(self, name) for name in Science.model_fields})
