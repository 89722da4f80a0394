"""Raw echoes as Dask arrays, which are made when they are read."""

import uuid
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pipelines.run.plan import Chunks, Run
from pipelines.run.tasks import synthesize_chunk
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.raw import raw_dataset
from scatsim.acquisition.schedule import schedule
from scatsim.echo.impairments.terrain import Terrain
from scatsim.files.inputs import files_behind


def lazy_raw(run: Run, chunks: Chunks) -> xr.Dataset:
    """Chunked by burst. Variables that are computed together share each chunk's synthesis."""
    import dask.array

    parts, layout = chunks.grouped(1), _one_silent_burst(run, chunks)
    sizes = tuple(part.bursts for part in parts)
    boxes = np.empty(len(parts), object)
    for index, part in enumerate(parts):
        boxes[index] = part
    nothing, token = np.empty(0, object), uuid.uuid4().hex
    made = dask.array.from_array(boxes, 1, name=f"bursts-{token}").map_blocks(
        _made,
        dask.delayed(run, f"run-{token}", traverse=False),
        name=f"echoes-{token}",
        meta=nothing,
    )

    def lazy(name: str, variable: xr.Variable) -> xr.Variable:
        if "burst" not in variable.dims:
            return variable
        values = made.map_blocks(
            partial(_values, name),
            name=f"{name}-{token}",
            chunks=(sizes, *variable.shape[1:]),
            new_axis=list(range(1, variable.ndim)),
            meta=np.empty((0,) * variable.ndim, variable.dtype),
        )
        return xr.Variable(variable.dims, values, variable.attrs)

    variables = {name: lazy(str(name), variable) for name, variable in layout.variables.items()}
    raw = xr.Dataset(variables, attrs=layout.attrs)
    raw.encoding["inputs"] = sorted(map(str, files_behind(run.scene, run.instrument)))
    return raw


def _one_silent_burst(run: Run, chunks: Chunks) -> xr.Dataset:
    """The variables, types and attributes of the run's echoes."""
    sweep = next(iter(chunks))[0]
    header = schedule(run.instrument, run.acquisition.orbit, replace(sweep, stop=sweep.start + 1))
    echo = np.zeros((1, run.sample_count), np.complex64)
    heights_m = Terrain(run.instrument.errors.terrain).known_heights_m(run.instrument, header)
    return raw_dataset(run.metadata, RawBursts(header, echo, echo != 0, np.zeros(1), heights_m))


def _made(box: np.ndarray, run: Run) -> Any:
    (chunk,) = box[0]
    return {
        name: v.values
        for name, v in raw_dataset(run.metadata, synthesize_chunk(run, chunk)).variables.items()
    }


def _values(name: str, made: dict[str, np.ndarray]) -> np.ndarray:
    return made[name]
