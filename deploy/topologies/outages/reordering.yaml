# yaml-language-server: $schema=../../topology.schema.json
# The link lets later frames overtake a fifth of its frames.
#
#   underpass up reordering.yaml -- sh record.sh ping -q -c 200 -i 0.01 -W 1 10.2.0.1
#   underpass diagnose west.pcap east.pcap
#
# Cause found: reordering
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    reorder: 20%
