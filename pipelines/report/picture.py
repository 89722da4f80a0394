"""Panels in a PNG."""

import math
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from pipelines.report.maps import LONG
from pipelines.report.panel import BLACK, WHITE, Panel, coloured
from scatsim.files.writing import replacing

_LEFT, _RIGHT, _TOP, _BOTTOM, _HEADER = 84, 112, 40, 58, 68
_CAPTION_LINE = 21
_GREY = 9


@cache
def _font(size: int, bold: bool = False) -> ImageFont.FreeTypeFont:
    """matplotlib's DejaVu Sans, found without importing matplotlib."""
    spec = find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path((spec and spec.origin) or "").parent / "mpl-data" / "fonts" / "ttf" / name
    # Linux distributions move the font among the system's, where Pillow finds it by name.
    return ImageFont.truetype(
        path if path.is_file() else name, size, layout_engine=ImageFont.Layout.BASIC
    )


def write_picture(
    path: Path,
    title: str,
    subtitle: str,
    panels: Sequence[Panel],
    columns: int,
    captions: Sequence[Sequence[str]] = (),
) -> None:
    """Panels of one shape in rows, each over the lines of its caption."""
    if panels[0].aspect >= LONG:
        columns, box = 1, 1100
    else:
        box = 500
    size = panels[0].fitted(box, 500)
    lines = max(map(len, captions), default=0)
    cell = max(size[0], 300) + _LEFT + _RIGHT, size[1] + _TOP + _BOTTOM + lines * _CAPTION_LINE
    rows = math.ceil(len(panels) / columns)
    image = Image.new("L", (columns * cell[0], _HEADER + rows * cell[1] + 6), WHITE)
    _text(image, (_LEFT, 34), title, _font(22, bold=True), image.width - _LEFT - 10)
    _text(image, (_LEFT, 59), subtitle, _font(15), image.width - _LEFT - 10, _GREY)
    for index, panel in enumerate(panels):
        left, top = index % columns * cell[0] + _LEFT, _HEADER + index // columns * cell[1] + _TOP
        _draw(image, panel, left, top, *size)
        for number, line in enumerate(captions[index] if captions else ()):
            place = left, top + size[1] + _BOTTOM + 14 + number * _CAPTION_LINE
            _text(image, place, line, _font(15), cell[0] - _LEFT)
    with replacing(path) as partial:
        coloured(image).save(partial, "PNG", compress_level=1)


def _text(
    image: Image.Image,
    place: tuple[int, int],
    text: str,
    font: ImageFont.FreeTypeFont,
    width: int,
    fill: int = BLACK,
) -> None:
    """One line, cut short if it is too wide."""
    text = "".join(c if c.isprintable() else " " for c in text[:300])
    while font.getlength(text) > width:
        text = text[: len(text) * 19 // 20 - 1] + "…"
    ImageDraw.Draw(image).text(place, text, fill, font, anchor="ls")


def _draw(image: Image.Image, panel: Panel, left: int, top: int, width: int, height: int) -> None:
    draw, small = ImageDraw.Draw(image), _font(14)
    right, bottom = left + width, top + height
    bar = right + 14
    for part, x, wide in ((panel.image(), left, width), (panel.colour_bar(), bar, 16)):
        image.paste(part.resize((wide, height), Image.Resampling.NEAREST), (x, top))
        draw.rectangle((x - 1, top - 1, x + wide, bottom), outline=_GREY)
    _text(image, (left, top - 10), panel.title, _font(17, bold=True), max(width, 300) + _RIGHT)
    for fraction, label in panel.x.ticks(width / 70):
        x = left + round(fraction * (width - 1))
        draw.line((x, bottom, x, bottom + 5), _GREY)
        draw.text((x, bottom + 21), label, BLACK, small, anchor="ms")
    draw.text((left + width // 2, bottom + 43), panel.x.label, BLACK, _font(15), anchor="ms")
    for axis, x, side in ((panel.y, left - 1, -1), (panel.scale, bar + 16, 1)):
        ticks = axis.ticks(max(5, height / 60))
        for fraction, label in ticks:
            y = bottom - 1 - round(fraction * (height - 1))
            draw.line((x, y, x + 5 * side, y), _GREY)
            draw.text((x + 8 * side, y), label, BLACK, small, anchor="lm" if side > 0 else "rm")
        reach = round(max((small.getlength(label) for _, label in ticks), default=0))
        _upright(image, x + side * (reach + 22), top + height // 2, axis.label)


def _upright(image: Image.Image, x: int, y: int, text: str) -> None:
    """Text that reads upwards, centred on a point."""
    mask = Image.new("L", (round(_font(15).getlength(text)) + 2, 22))
    ImageDraw.Draw(mask).text((1, 11), text, 255, _font(15), anchor="lm")
    mask = mask.transpose(Image.Transpose.ROTATE_90)
    image.paste(BLACK, (x - mask.width // 2, y - mask.height // 2), mask)
