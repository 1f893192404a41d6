# yaml-language-server: $schema=../../deploy/topology.schema.json
# East has two uplinks. Traffic uses the first until it fails.
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1] }
  east:
    eids: [10.2.0.0/16]
    rlocs:
      - { address: 192.0.2.2, priority: 1 }
      - { address: 198.51.100.2, priority: 2 }
