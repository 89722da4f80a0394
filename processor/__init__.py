"""The ground segment: raw echoes to cells to maps. Its public face is ``pipelines.process``."""

__all__: list[str] = []
