"""Lookup tables for instruments and flags, and the columns that later soundings have. No stored row is rewritten."""

from pathlib import Path

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for part in (
        "tables",
        "imager",
        "indices",
        "packing",
        "soundings",
        "views",
        "functions",
        "forecasts",
        "sondes",
        "dumps",
        "service",
        "points",
        "horns",
    ):
        script = Path(__file__).with_name(f"{revision}_{part}.sql").read_text(encoding="utf-8")
        op.get_bind().exec_driver_sql(script, execution_options={"no_parameters": True})
