"""TEMPORARY, until the land flag uses the store."""

from functools import partial

from pipelines.engine.execution import Stage
from pipelines.run.store import _write_whole_maps
from pipelines.run.tasks import MapBuilder as Maps  # noqa


def assemble(packs, maps, touched, paths):
    yield Stage("Mapping", partial(_write_whole_maps, packs, maps, paths), [len(touched)])
