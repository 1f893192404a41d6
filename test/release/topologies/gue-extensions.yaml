# yaml-language-server: $schema=../topology.schema.json
# GUE with an HMAC, an encrypted payload and its own fragmentation. Make the keys first:
#   export GUE_HMAC_KEY=$(openssl rand -hex 32) GUE_AES_KEY=$(openssl rand -hex 32)
sites:
  west:
    eids: [10.1.0.0/16]
    rlocs: [192.0.2.1]
    planes: [gue]
    gue: &shared
      hmac: { keyId: 1, key: { env: GUE_HMAC_KEY } }
      transformKey: { env: GUE_AES_KEY }
      fragment: true
  east:
    eids: [10.2.0.0/16]
    rlocs: [192.0.2.2]
    planes: [gue]
    gue: *shared
links:
  - { between: [west, east], mtu: 1500 }
