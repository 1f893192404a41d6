# yaml-language-server: $schema=../topology.schema.json
# A map-server that a real LISP router registers with, using the key in BRANCH_KEY. Then try:
#   underpass lig 10.3.0.1 -m 127.0.0.1
mapServer:
  listen: 127.0.0.1:4342
sites:
  west: { eids: [10.1.0.0/16], rlocs: [192.0.2.1], planes: [lisp] }
  east: { eids: [10.2.0.0/16], rlocs: [192.0.2.2], planes: [lisp] }
  branch: { eids: [10.3.0.0/16], external: true, key: { env: BRANCH_KEY } }
