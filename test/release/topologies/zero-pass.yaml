# yaml-language-server: $schema=../topology.schema.json
# Zero-pass networks, and their edges. Each comment names a pair of sites to try.
sites:
  lab:
    eids: [10.1.0.0/16]
    rlocs: ["2001:db8:ffff::1"]
    planes: [gue]
    rco: true
    nic: { tx: none, zeroPass: true }
  annex:
    eids: [10.2.0.0/16]
    rlocs: ["2001:db8:ffff::2"]
    planes: [gue]
    rco: true
    nic: { tx: none, zeroPass: true }
  office: { eids: [10.3.0.0/16], rlocs: ["2001:db8:ffff::3"], planes: [gue], rco: true }
  shop: { eids: [10.4.0.0/16], rlocs: ["2001:db8:ffff::4"], planes: [gue], rco: true }
links:
  # lab to annex: the redefined IPv6 header crosses a router, which leaves its checksum alone.
  - { between: [lab, annex], ipv6Header: hop-copy, via: [{ box: router, zeroPass: true }] }
  # lab to office: the bridge inserts the checksum and strips the header. office to lab: it adds one.
  - { between: [lab, office], via: [{ box: bridge, zeroPass: [true, false] }] }
  # lab to shop: the neighbour ignores zero-pass frames, so lab falls back to a sum of its own.
  - { between: [lab, shop], zeroPassRefusal: silence }
