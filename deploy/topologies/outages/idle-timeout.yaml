# yaml-language-server: $schema=../../topology.schema.json
# A stateful firewall lets east only answer, and forgets a flow after one second. The server takes two seconds
# to respond, so its response is dropped. Both sites send from GUE's own port, which makes the tunnel one flow.
#
#   underpass up idle-timeout.yaml -- sh record.sh curl -s -m 4 http://10.2.0.1:8000/2
#   underpass diagnose west.pcap east.pcap
#
# Cause found: idle-timeout
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [gue], gue: { fixedSourcePort: true } }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [gue], gue: { fixedSourcePort: true } }
links:
  - between: [west, east]
    via:
      - box: firewall
        idleTimeout: 1s
        rules: [{ action: drop, from: east, protocol: udp, ports: [6080] }]
