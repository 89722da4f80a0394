"""Pictures and the report. They use Pillow and SVG: matplotlib would cost more than a small run."""
