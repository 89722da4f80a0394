#!/usr/bin/env bash
# The wheel's main jobs, as a user runs them, on the oldest libraries that it allows.
# It is built from the committed files, and works in the empty folder that is named.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
cd "${1:?name an empty folder}"

python3 -m venv venv
export PATH="$PWD/venv/bin:$PATH" NUMBA_CACHE_DIR="$PWD/kernels"
pip=(pip --quiet --disable-pip-version-check)
"${pip[@]}" wheel --no-deps "git+file://$root"

install() { "${pip[@]}" install --constraint "$root/constraints-minimum.txt" "$(echo scatsim-*.whl)$1"; }
check() { python -c "import json; m = json.load(open('$1/metrics.json')); assert $2, m"; }
small=(--width-km 30 --height-km 30)

install ""
scatsim --help >/dev/null
scatsim simulate --help >/dev/null
scatsim design ku --plot timing.png >/dev/null
scatsim simulate coast --out coast
check coast "abs(m['bias_db']) < 0.1 and m['coverage'] == 1"

# Echoes on disk, and a map that is large enough to be written by tile.
scatsim synthesize coast "${small[@]}" --out raw.nc
scatsim process raw.nc --grid-km 0.045 --out tiled.nc --cells cells.nc
scatsim compare tiled.nc coast/truth.nc

printf 'scenes = ["tiled.nc"]\ngrid_km = 5\n[sweep]\npeak_power_w = [60]\n' >batch.toml
scatsim batch batch.toml --out batch --workers 2

install "[all]"
scatsim export coast/sigma0.nc --out coast.tif
scatsim simulate coast.tif "${small[@]}" --variable 1 --units linear --out geotiff
scatsim simulate storm "${small[@]}" --instrument ku-winds --grid-km 2.5 --winds --out winds
check winds "m['wind_pixels'] > 0"
scatsim winds winds/sigma0.nc --coastline global --out winds.nc
