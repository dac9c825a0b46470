"""Bounds on what is read. They lie well above real use, and stop a hostile file early."""

RUN_FILE_BYTES_MAX = 4 * 2**20
#: The values that YAML aliases stand for, in all.
ALIASED_VALUES_MAX = 20_000
#: Levels of YAML or GML.
NESTING_MAX = 32

#: Sizes of files, once unpacked.
TOPOLOGY_BYTES_MAX = 64 * 2**20
TABLE_BYTES_MAX = 4 * 2**30
#: A packed file may unpack to `UNPACKED_BYTES_FREE` plus this many times its own size.
PACKING_RATIO_MAX = 200
UNPACKED_BYTES_FREE = 16 * 2**20

AGENTS_MAX = 100_000
EDGES_MAX = 1_000_000
#: Numbers in a table that is held dense.
CELLS_MAX = 2**29
