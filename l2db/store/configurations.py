"""What made a sounding: settings, coefficients, bias estimates and software, under one digest."""

import hashlib
import json
from typing import Any

from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert

import l2db
from l2db.database.schema import configuration
from l2db.retrieval.files import checksum
from l2db.retrieval.settings import Science


def describe(science: Science, bias_estimates: list[int]) -> dict[str, Any]:
    row = {
        "software_version": l2db.__version__,
        "coefficients": checksum(science.coefficients),
        "settings": science.model_dump(mode="json"),
        "pressure": list(science.output.levels),
        "bias_estimates": bias_estimates,
    }
    # 48 bits, which JSON readers and spreadsheets hold exactly.
    return row | {"id": int.from_bytes(hashlib.sha256(json.dumps(row, sort_keys=True).encode()).digest()[:6])}


def register(connection: Connection, science: Science, bias_estimates: list[int]) -> int:
    row = describe(science, bias_estimates)
    connection.execute(insert(configuration).values(row).on_conflict_do_nothing())
    return int(row["id"])


def settings_of(connection: Connection, identity: int) -> Science:
    found = connection.execute(select(configuration.c.settings).where(configuration.c.id == identity))
    return Science(**found.scalar_one())
