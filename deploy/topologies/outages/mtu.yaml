# yaml-language-server: $schema=../../topology.schema.json
# The path carries less than the sites believe, and sends no ICMP error. Small packets pass and large ones
# vanish, which is called an MTU black hole.
#
#   underpass up mtu.yaml -- sh record.sh sh -c 'for size in 56 1300 1400; do ping -q -c 4 -i 0.2 -W 1 -s $size 10.2.0.1; done'
#   underpass diagnose west.pcap east.pcap
#
# Cause found: mtu
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    hiddenMtu: 1400
