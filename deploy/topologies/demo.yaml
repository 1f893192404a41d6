# yaml-language-server: $schema=../topology.schema.json
# What `underpass up` runs when it is given no file. Each comment names a pair of sites to try.
version: 1
sites:
  # west to east: GUE with Remote Checksum Offload. Both accept every plane, so any can be forced.
  west:
    eids: [10.1.0.0/16, "2001:db8:1::/48"]
    rlocs: [192.0.2.1, { address: "2001:db8:ffff::1", priority: 2 }]
    planes:
      &every-plane [
        gue,
        lisp-gpe,
        lisp-compact,
        lisp-compact2,
        geneve,
        vxlan-gpe,
        vxlan,
        gue1,
        lisp,
        lisp-l2,
        gte,
        nvgre,
      ]
    compactPrefix: "2001:db8:c1:1::/64"
    compact2Prefix: "2001:db8:c2:1::/64"
    rco: true
  east:
    eids: [10.2.0.0/16, "2001:db8:2::/48"]
    rlocs: [192.0.2.2, { address: "2001:db8:ffff::2", priority: 2 }]
    planes: *every-plane
    compactPrefix: "2001:db8:c1:2::/64"
    compact2Prefix: "2001:db8:c2:2::/64"
    rco: true

  # west to legacy: plain LISP, which carries IP alone. legacy to datacenter: no common plane.
  legacy:
    eids: [10.3.0.0/16, "2001:db8:3::/48"]
    rlocs: [192.0.2.3]
    planes: [lisp]

  # west to campus: LISP-GPE, which carries Ethernet and NSH too.
  campus:
    eids: [10.4.0.0/16, "2001:db8:4::/48"]
    rlocs: [192.0.2.4]
    planes: [lisp-gpe, lisp]

  # west to mobile: compact LISP for IPv4 TCP and UDP, and plain LISP for the rest.
  mobile:
    eids: [10.5.0.0/16, "2001:db8:5::/48"]
    rlocs: ["2001:db8:ffff::5"]
    planes: [lisp-compact, lisp]
    compactPrefix: "2001:db8:c1:5::/64"

  # bare to west: a NIC with no offload, so the host sums every byte.
  bare:
    eids: [10.6.0.0/16, "2001:db8:6::/48"]
    rlocs: [192.0.2.6]
    planes: [gue, lisp]
    nic: { tx: none, rx: none }

  # west to hotel: a firewall blocks UDP, so traffic falls back to GTE over TCP.
  hotel:
    eids: [10.7.0.0/16, "2001:db8:7::/48"]
    rlocs: [192.0.2.7]
    planes: [gue, gte]
    rco: true

  # datacenter to storage: large packets are cut to a 1500-byte link, and merged again.
  datacenter:
    eids: [10.8.0.0/16, "2001:db8:8::/48"]
    rlocs: [192.0.2.8]
    planes: [geneve, vxlan]
    rco: true
    nic: { tso: true, gro: true }
  storage:
    eids: [10.9.0.0/16, "2001:db8:9::/48"]
    rlocs: [192.0.2.9]
    planes: [vxlan]
    rco: true
    nic: { tso: true, gro: true }

  # lab-a to lab-b: a zero-pass network, where the sender sums no payload on its host or its NIC.
  lab-a:
    eids: [10.10.0.0/16, "2001:db8:10::/48"]
    rlocs: ["2001:db8:ffff::10"]
    planes: [gue, lisp]
    rco: true
    nic: { tx: none, zeroPass: true }
  lab-b:
    eids: [10.11.0.0/16, "2001:db8:11::/48"]
    rlocs: ["2001:db8:ffff::11"]
    planes: [gue, lisp]
    rco: true
    nic: { tx: none, zeroPass: true }
  # lab-c to lab-b: the same as lab-a, without zero-pass.
  lab-c:
    eids: [10.12.0.0/16, "2001:db8:12::/48"]
    rlocs: ["2001:db8:ffff::12"]
    planes: [gue, lisp]
    rco: true
    nic: { tx: none }

  # simple, and then simple-rco, to east: a NIC that can write only the outer checksum, without and with RCO.
  simple:
    eids: [10.13.0.0/16, "2001:db8:13::/48"]
    rlocs: [192.0.2.13]
    planes: [gue, lisp]
    nic: { tx: specific }
  simple-rco:
    eids: [10.14.0.0/16, "2001:db8:14::/48"]
    rlocs: [192.0.2.14]
    planes: [gue, lisp]
    rco: true
    nic: { tx: specific }

links:
  - { between: [west, east], mtu: 65535 }
  - { between: [west, hotel], via: [block-udp] }
  - { between: [datacenter, storage], mtu: 1500 }
