"""MOVED"""

from pipelines.run.scratch import ScratchFolder as Packs  # noqa
