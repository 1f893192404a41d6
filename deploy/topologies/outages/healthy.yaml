# yaml-language-server: $schema=../../topology.schema.json
# This link has delay and jitter, but keeps every frame and their order. It is no outage, and diagnose says so.
#
#   underpass up healthy.yaml -- sh record.sh ping -q -c 50 -i 0.01 -W 1 10.2.0.1
#   underpass diagnose west.pcap east.pcap
#
# Cause found: none
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    delayMs: 20
    jitterMs: 10
