mapServer: { listen: 127.0.0.1:12542, registrationTimeout: 86400 }
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [gue, lisp], rco: true }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [gue, lisp], rco: true }
  branch: { eids: [10.3.0.0/16, 2001:db8:3::/48], external: true, key: branch-key }
