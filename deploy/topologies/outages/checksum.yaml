# yaml-language-server: $schema=../../topology.schema.json
# The link damages a fifth of its frames, and has no frame check to catch them.
#
#   underpass up checksum.yaml -- sh record.sh ping -q -c 100 -i 0.01 -W 1 -s 1000 10.2.0.1
#   underpass diagnose west.pcap east.pcap
#
# Cause found: checksum
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    corrupt: 20%
    frameCheck: false
