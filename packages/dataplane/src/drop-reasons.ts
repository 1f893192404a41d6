/** Why a packet was not delivered. Traces, metrics and the docs all use this one list. */
export const DROP_REASONS = {
  'malformed-packet': 'The packet offered is not what its link type says, or its lengths disagree.',
  'no-mapping': 'The map-server has no locator for the destination in this instance.',
  'mapping-timeout': 'The map-server did not answer while the packet waited.',
  'queue-full': 'A bounded queue had no room.',
  'no-locator':
    'No locator of the destination is reachable and in an address family that the sender has, or it is dialOnly and has no connection open.',
  'no-common-plane': 'The receiver accepts none of the planes that the sender offers.',
  'payload-not-carried': 'No common plane carries this kind of payload.',
  'instance-not-carried': 'GUE variant 1 has no field for an instance.',
  'extension-not-carried':
    'GUE variant 1 has no field for the cookie, HMAC or transform that the site requires.',
  'compact-fragment': 'Compact LISP loses what reassembly needs, so it neither sends nor accepts fragments.',
  'compact-ip-options': 'Compact LISP has no room for IP options.',
  'compact-protocol': 'Compact LISP carries only well-formed TCP and UDP.',
  'compact-urgent': 'Compact LISP has no room for the TCP urgent pointer.',
  'too-big': 'The packet does not fit the tunnel and may not be fragmented. An IP sender is told the MTU.',
  'too-many-segments': 'Cutting the packet would make more pieces than the limit.',

  'site-replaced':
    'A program under exec --underlay has taken the place of the sending site, so the emulated site cannot send.',
  'no-route': 'No site has the outer destination address.',
  'link-mtu': 'The frame is longer than the MTU of the link.',
  'link-queue-full': 'The link has a rate, and its queue had no room for the frame.',
  'link-loss': 'The link lost the frame.',
  'locator-failed': 'The frame is to or from a locator that has failed on the link.',
  'hidden-mtu': 'The frame is longer than the hiddenMtu of the link, which its sender does not know.',
  'path-failed': 'The flow hashes to an equal-cost path that has failed on the link.',
  'bad-frame-check': 'The frame was damaged on the wire, and its CRC-32 showed it.',
  'udp-blocked': 'A box on the link blocks UDP.',
  'firewall-dropped': 'A rule of a firewall on the link dropped the packet silently.',
  'firewall-rejected':
    'A rule of a firewall on the link refused the packet with a TCP reset or an ICMP error.',
  'firewall-idle': 'A firewall on the link had forgotten the flow, because it was idle for too long.',
  'ttl-expired': 'A router on the link lowered the outer TTL to zero.',

  'malformed-outer': 'The outer IP, UDP, TCP or GRE header is cut short or inconsistent.',
  'outer-fragment': 'The outer packet is a fragment. Senders set DF, so there is no outer reassembly.',
  'bad-ip-checksum': 'The outer IPv4 header checksum is wrong.',
  'bad-outer-checksum': 'The outer UDP, TCP or GRE checksum is wrong.',
  'zero-checksum':
    'The outer checksum is absent where it is mandatory: IPv6 except for plain LISP, compact LISP, or RCO.',
  'wrong-locator': 'The outer destination is not a locator of the site.',
  'not-a-tunnel': 'No plane uses the outer protocol and port.',
  'plane-not-offered': 'The site does not accept this plane.',
  'unprotected-plane':
    'The site has a secret that does not protect this plane, and does not set allowUnprotected.',
  'malformed-tunnel': 'The tunnel header is cut short or inconsistent, or has too many shims or RCO pairs.',
  'unsupported-flag': 'The tunnel header has a version or flag that this implementation does not know.',
  'unknown-critical-option': 'A Geneve option is marked critical, and the site does not know it.',
  'unknown-payload': 'The tunnel header names a payload protocol that the plane does not carry.',
  'control-message': 'The packet is a control or OAM message of the tunnel, and holds no data.',
  'rco-not-offered': 'The packet uses Remote Checksum Offload, and the site does not accept it.',
  'bad-rco-offset': 'A Remote Checksum Offload start or offset lies outside the payload.',
  'gue-authentication': 'The GUE cookie or HMAC is wrong, missing, or not configured.',
  'gue-checksum': 'The GUE checksum or CRC-32C is wrong.',
  'gue-transform': 'The GUE payload transform is unknown or missing, or the payload did not decrypt.',
  'gue-reassembly': 'A GUE fragment overlapped another, passed a limit, or waited too long for the rest.',
  'gte-stream':
    'The GTE connection closed on a bad length, header or control message, or ended inside a message.',
  'malformed-inner': 'The payload is not what the tunnel header says, or its lengths disagree.',
  'tagged-frame': 'A frame in NVGRE has a VLAN tag, which RFC 7637 forbids.',
  'wrong-instance': 'The packet belongs to another instance.',
  'group-refused': 'The group policy of the source is among those that the site refuses.',
  'wrong-eid': 'The inner destination is not an EID of the site.',
  'wrong-source':
    'The site has checkSource, and the packet did not come from a locator of the site that owns its source.',
  'ecn-not-capable': 'The outer header is marked as congested, and the inner packet does not use ECN.',
  'no-host': 'A program sent the packet to an address at which no program is attached.',

  'io-error': 'A socket or device refused the packet.',
  'malformed-message': 'A service could not read the message that held the packet.',
  lost: 'The packet did not come back in time: a service or the broker died or stalled while holding it.',
} as const;

export type DropReason = keyof typeof DROP_REASONS;
