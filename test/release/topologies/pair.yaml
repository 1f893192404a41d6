# yaml-language-server: $schema=../topology.schema.json
# The smallest useful testbed: two sites, and defaults for everything else.
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2] }
