# yaml-language-server: $schema=../../topology.schema.json
# A firewall drops VXLAN's port without a word, as a cloud's security group does. Nothing gets through.
#
#   underpass up tunnel-blocked.yaml -- sh record.sh ping -q -c 5 -i 0.2 -W 1 10.2.0.1
#   underpass diagnose west.pcap east.pcap
#
# Cause found: tunnel-blocked
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    via:
      - box: firewall
        rules: [{ action: drop, protocol: udp, ports: [4789] }]
