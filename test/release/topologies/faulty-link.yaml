# yaml-language-server: $schema=../topology.schema.json
# A slow, lossy path through a NAT. The seed makes every run lose the same frames.
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [gue, gte], rco: true, nic: { tso: true } }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [gue, gte], rco: true, nic: { gro: true } }
links:
  - { between: [west, east], mtu: 1500, loss: 0.01, reorder: 0.01, delayMs: 20, seed: 7, via: [nat, router] }
