"""MOVED"""

from scatsim.files.netcdf import CHUNK_FILTERS as FILTERS  # noqa
from scatsim.files.netcdf import CompressedChunk as Chunk  # noqa
from scatsim.files.netcdf import compress_chunk as deflated  # noqa
from scatsim.files.netcdf import write_chunks as write_chunks
