# yaml-language-server: $schema=../../topology.schema.json
# The link is dead from east to west only. Requests arrive and are answered, but no answer comes back.
#
#   underpass up one-way.yaml -- sh record.sh ping -q -c 5 -i 0.2 -W 1 10.2.0.1
#   underpass diagnose west.pcap east.pcap
#
# Cause found: tunnel-blocked
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    from:
      east: { loss: 100% }
