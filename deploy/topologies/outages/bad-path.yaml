# yaml-language-server: $schema=../../topology.schema.json
# One of four equal-cost paths is dead. The outer source port picks the path, so some connections hang while
# others work.
#
#   underpass up bad-path.yaml -- sh record.sh curl --no-progress-meter -m 2 --parallel --parallel-immediate 'http://10.2.0.1:8000/0?[1-32]'
#   underpass diagnose west.pcap east.pcap
#
# Cause found: bad-path
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [vxlan] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
links:
  - between: [west, east]
    paths: 4
    failedPaths: [0]
