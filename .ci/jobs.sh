#!/usr/bin/env bash
# The main jobs, as a user runs them, in the current folder:  jobs.sh core|extras
# "core" needs no extra. scatsim and its python must be first on the PATH.
set -euo pipefail

check() { # Of a run's folder: a condition on its metrics, m.
    python -c "import json; m = json.load(open('$1/metrics.json')); assert $2, m"
}
small=(--width-km 30 --height-km 30)

if [ "$1" = core ]; then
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
else
    scatsim export coast/sigma0.nc --out coast.tif
    scatsim simulate storm "${small[@]}" --instrument ku-winds --grid-km 2.5 --winds --out winds
    check winds "m['wind_pixels'] > 0"
fi
