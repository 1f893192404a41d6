# yaml-language-server: $schema=../../topology.schema.json
# The link delivers a fifth of its frames twice.
#
#   underpass up duplication.yaml -- sh record.sh ping -q -c 200 -i 0.01 -W 1 10.2.0.1
#   underpass diagnose west.pcap east.pcap
#
# Cause found: duplication
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    duplicate: 20%
