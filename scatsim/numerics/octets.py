"""MOVED"""

from scatsim.numerics.simd import load as load  # noqa
from scatsim.numerics.simd import store as store
from scatsim.numerics.simd import filled as filled
from scatsim.numerics.simd import pair as pair
from scatsim.numerics.simd import repeated as repeated
from scatsim.numerics.simd import swapped as swapped
from scatsim.numerics.simd import multiply as multiply
from scatsim.numerics.simd import multiply_add as multiply_add
