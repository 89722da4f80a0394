"""Example batch files, which ``scatsim batch`` runs by name. Start with ``power-sweep.toml``.

``orbit-slurm.toml`` spreads the scene ``orbit-scene.toml`` over Slurm jobs, and ``batch.sbatch``
runs any batch as a single job.
"""

from pathlib import Path

EXAMPLES = Path(__file__).parent
