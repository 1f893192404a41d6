# yaml-language-server: $schema=../topology.schema.json
# Two tenants use the same addresses, and their instances keep them apart.
sites:
  red-west: { instance: 100, eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [geneve, vxlan] }
  red-east: { instance: 100, eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [vxlan] }
  blue-west: { instance: 200, eids: [10.1.0.0/16], rlocs: [192.0.2.3], planes: [lisp-gpe] }
  blue-east:
    instance: 200
    eids: [10.2.0.0/16]
    planes: [lisp-gpe]
    # Flows divide three to one between the first two. The third is a standby.
    rlocs:
      - { address: 192.0.2.4, weight: 75 }
      - { address: 192.0.2.5, weight: 25 }
      - { address: 192.0.2.6, priority: 2 }
