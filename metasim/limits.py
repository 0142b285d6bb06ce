"""The stated limits on input. Each is far above real use, and is refused before it costs time or memory."""

YAML_BYTES = 1_000_000
YAML_DEPTH = 40
YAML_VALUES = 200_000  # after aliases are expanded

EXPRESSION_LENGTH = 2_000
EXPRESSION_DEPTH = 100  # also with its parameters written out
EXPRESSION_TERMS = 20_000  # with its parameters written out
EXPONENT = 1_000

COMPARTMENTS = 250
SCENARIOS = 1_000
AXES = 20
AXIS_VALUES = 1_000_000
GRID_POINTS = 1_000_000_000
REALIZATIONS = 1_000_000_000
STEPS = 100_000_000
TRAVEL_CUTS = 32
PEOPLE = 10**12  # in one Monte Carlo run; the binomial sampler's acceptance test loses digits beyond it
EVENTS = 1e12  # in one realization of `gillespie`, as far as they can be told beforehand
POINT_BYTES = 2**30  # all that is held in memory for one grid point

NODES = 100_000_000
LINKS = 1_000_000_000
UNPACKED_BYTES = 16 * 2**30
UNPACKED_RATIO = 200  # times the packed size, for a file that unpacks to more than RATIO_FROM_BYTES
RATIO_FROM_BYTES = 2**26
LINE_BYTES = 2**24
