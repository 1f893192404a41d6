# yaml-language-server: $schema=../../topology.schema.json
# A firewall refuses VXLAN's port with an ICMP error. The error goes to the tunnel's endpoint, so ping never
# shows it.
#
#   underpass up tunnel-rejected.yaml -- sh record.sh ping -q -c 5 -i 0.2 -W 1 10.2.0.1
#   underpass diagnose west.pcap east.pcap
#
# Cause found: tunnel-rejected
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    via:
      - box: firewall
        rules: [{ action: reject, protocol: udp, ports: [4789] }]
