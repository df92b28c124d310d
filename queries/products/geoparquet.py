"""The GeoParquet 1.1 product. It needs the extra `parquet`."""

import json
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from l2db.ingest.catalogue import instrument_named
from l2db.queries import bulk, cf
from l2db.queries.background import in_background
from l2db.queries.products.arrow_arrays import arrow_array, byte_strings
from l2db.queries.products.tabular import Layout
from l2db.queries.questions import NAME_LISTS
from l2db.queries.tables import Table
from l2db.retrieval.columns import Column, Storage

BOX_EDGES = {"xmin": "longitude", "ymin": "latitude", "xmax": "longitude", "ymax": "latitude"}
# With no `crs`, the coordinates are OGC:CRS84: longitude and latitude on WGS 84. The covering lets a reader pass over
# the row groups outside its box.
GEO = {
    "version": "1.1.0",
    "primary_column": "geometry",
    "columns": {
        "geometry": {
            "encoding": "WKB",
            "geometry_types": ["Point"],
            "covering": {"bbox": {edge: ["bbox", edge] for edge in BOX_EDGES}},
        }
    },
}
GEOMETRY = pa.field("geometry", pa.binary())
BOX = pa.field("bbox", pa.struct([(edge, pa.float64()) for edge in BOX_EDGES]))
WKB_POINT = np.dtype([("byte_order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])
LITTLE_ENDIAN, POINT = 1, 1  # WKB's codes
TYPES = {
    Storage.TIME: pa.timestamp("us", "UTC"),
    Storage.TEXT: pa.string(),
    Storage.DOUBLE: pa.float64(),
    Storage.SMALLINT: pa.int16(),
}
COORDINATES = {"latitude": cf.LATITUDE, "longitude": cf.LONGITUDE, "pressure": cf.PRESSURE}


def _type(name: str, column: Column, is_array: bool) -> pa.DataType:
    if is_array:
        return pa.list_(pa.float32())
    if column.title:
        return pa.float32()
    if name in NAME_LISTS:
        return pa.list_(pa.string())
    return pa.string() if column.codes else TYPES[column.storage or Storage.DOUBLE]


def _field(name: str, column: Column, pressure: float | None) -> pa.Field:
    metadata = {"description": column.description}
    metadata |= column.cf_attributes if column.title else COORDINATES.get(name, {})
    if pressure is not None:
        metadata["pressure"] = f"{pressure:g} hPa"
    return pa.field(name, _type(name, column, is_array=column.profile and pressure is None), metadata=metadata)


def _points(table: Table) -> pa.Array:
    points = np.empty(len(table["latitude"]), WKB_POINT)
    points["byte_order"], points["kind"] = LITTLE_ENDIAN, POINT
    points["x"], points["y"] = table["longitude"], table["latitude"]
    return byte_strings(points)


def _record_batch(table: Table, schema: pa.Schema) -> pa.RecordBatch:
    arrays = {name: arrow_array(values, schema.field(name).type) for name, values in table.items()}
    boxes = pa.StructArray.from_arrays([arrays[name] for name in BOX_EDGES.values()], fields=list(BOX.type))
    arrays |= {GEOMETRY.name: _points(table), BOX.name: boxes}
    return pa.RecordBatch.from_arrays([arrays[name] for name in schema.names], schema=schema)


def write_geoparquet(path: Path, layout: Layout) -> None:
    fields = [_field(name, column, layout.pressures.get(name)) for name, column in layout.columns.items()]
    schema = pa.schema([*fields, GEOMETRY, BOX], {"geo": json.dumps(GEO), "source": f"l2db {version('l2db')}"})
    repeated = [field.name for field in fields if field.type == pa.string()]
    repeated += [f"{name}.list.element" for name in (*NAME_LISTS, "pressure")]
    grids: set[str] = set()
    # Nobody filters on the extremes of a whole profile, and they are slow to find.
    filtered_on = [field.name for field in fields if not pa.types.is_list(field.type)]
    filtered_on += [f"{BOX.name}.{edge}" for edge in BOX_EDGES]
    options = {"compression": "zstd", "use_dictionary": repeated, "write_statistics": filtered_on}
    with path.open("wb") as file, pq.ParquetWriter(file, schema, **options) as writer:
        with in_background() as later:
            for table in layout.tables(bulk.BATCH):
                later(partial(writer.write_batch, _record_batch(table, schema)))
                grids.update(np.asarray(table["grid"]))
        configurations = {"configurations": json.dumps(layout.extract.provenance())}
        writer.add_key_value_metadata(configurations | cf.licence_attributes(map(instrument_named, grids)))
