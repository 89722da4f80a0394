"""MOVED"""

from scatsim.sizing.equations import decibels as decibels
from scatsim.sizing.equations import edge_ambiguity_db as edge_ambiguity_db
from scatsim.sizing.equations import scan_loss_db as scan_loss_db
from scatsim.sizing.equations import spacing_factor as spacing_factor
