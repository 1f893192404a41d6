// Everything that can be said of a checksum or a layer: its verdict, why, and what to do about it.

/** Those from `rco` on leave a packet's own verdict `good`. */
export type Verdict =
  | 'bad'
  | 'malformed'
  | 'truncated'
  | 'partial'
  | 'unchecked'
  | 'good'
  | 'rco'
  | 'absent'
  | 'fragment'
  | 'quoted'
  | 'note';

export interface Explanation {
  readonly verdict: Verdict;
  /** Of one checksum or layer, as a clause. */
  readonly why: string;
  /** For all the packets that have it: what it means for the user. Without this, a summary leaves it out. */
  readonly meaning?: string;
  /** What to try next. */
  readonly remedy?: string;
  /** It rests on a match of 16 bits, in one packet or between two of a flow, which chance can give too. */
  readonly evidence?: 'packet' | 'flow';
}

const NO_TRANSMIT_OFFLOAD = 'ethtool -K DEV tx off';
const BEFORE_OFFLOAD = `to capture finished checksums, run "${NO_TRANSMIT_OFFLOAD}" on the sender.`;
const FIND_THE_HOP = 'capture on each side of the suspect, and run "underpass compare SENT RECEIVED".';
const LONGER_SNAP = 'capture with a larger snap length (tcpdump -s 0).';

const EXPLANATIONS = {
  matches: { verdict: 'good', why: 'it matches the bytes that it covers' },

  mismatch: {
    verdict: 'bad',
    why: 'it does not match the bytes that it covers, and no offload explains that',
    meaning:
      'Really corrupt, or summed wrongly by the sender. No known signature fits. A receiver drops these.',
    remedy: `${FIND_THE_HOP} If "${NO_TRANSMIT_OFFLOAD}" on the sender cures it, its NIC or driver is at fault.`,
  },
  'sealed-seed': {
    verdict: 'bad',
    why: 'it was left to offload, but the outer checksum was finished over it with no RCO flag, so nothing will complete it',
    meaning:
      'An outer checksum was finished over an inner seed. The NIC or the encapsulator did only the outer one, and the inner receiver drops these.',
    remedy: `on the sender, "${NO_TRANSMIT_OFFLOAD}" on the tunnel device, or "ethtool -K DEV tx-udp_tnl-segmentation off tx-udp_tnl-csum-segmentation off" on the NIC.`,
    evidence: 'packet',
  },
  'foreign-seed': {
    verdict: 'bad',
    why: 'it is a constant plus the length, like the others of its flow: a seed made for other addresses',
    meaning:
      'A seed made for addresses that a NAT, or an anonymiser, has since changed. The payload was never summed, so this shows no corruption. It does no harm on loopback or a veth; a wire carries it wrong even if a NIC completes it.',
    remedy: `"${NO_TRANSMIT_OFFLOAD}" on the device before the NAT. An eBPF NAT must update the field with BPF_F_PSEUDO_HDR.`,
    evidence: 'flow',
  },
  'adjusted-zero': {
    verdict: 'bad',
    why: 'it does not depend on the payload or its length: a zero checksum that a NAT adjusted',
    meaning:
      'The sender computed no UDP checksum, and a NAT adjusted the zero as if it were one. A receiver drops these.',
    remedy:
      'keep the tunnel\'s own packets out of the NAT rule, turn its checksum on (udpcsum), or run "ethtool -K DEV tx-checksum-ip-generic off" on the tunnel device.',
    evidence: 'flow',
  },
  'constant-field': {
    verdict: 'bad',
    why: 'it is the same in other packets of its flow, whatever their payload, so it was never computed',
    meaning:
      'The field is constant. It is a seed made for addresses that a NAT has since changed, a zero checksum that a NAT adjusted, or a placeholder.',
    remedy: `capture before any NAT as well. "${NO_TRANSMIT_OFFLOAD}" on the sender cures a seed.`,
    evidence: 'flow',
  },
  stale: {
    verdict: 'bad',
    why: 'it is off by the same amount as the others of its flow: a field was rewritten and the checksum was not',
    meaning:
      'Something changes each packet in the same way and leaves its checksum as it was: a NAT or an eBPF program that rewrites an address, a port or an MSS, or a stuck bit.',
    remedy: `${FIND_THE_HOP} It names the fields that changed.`,
    evidence: 'flow',
  },
  swapped: {
    verdict: 'bad',
    why: 'its bytes are swapped',
    meaning: 'The sum is right, and was stored with its bytes swapped. A receiver drops these.',
    remedy: "look in the sender's code for a byte-order conversion too many or too few.",
    evidence: 'packet',
  },
  uncomplemented: {
    verdict: 'bad',
    why: 'it is the sum itself, where its complement is due',
    meaning: 'The sum is right, and was stored without being complemented. A receiver drops these.',
    remedy: "invert the folded sum in the sender's code.",
    evidence: 'packet',
  },
  'no-pseudo-header': {
    verdict: 'bad',
    why: 'it omits the pseudo-header',
    meaning: 'The sum omits the pseudo-header: the addresses, protocol and length. A receiver drops these.',
    remedy: `a sender that leaves the sum to a NIC must seed the field first. "${NO_TRANSMIT_OFFLOAD}" on the sender shows whether it does.`,
    evidence: 'packet',
  },
  'next-hop': {
    verdict: 'bad',
    why: 'its pseudo-header has the next hop of the route, where the final destination is due',
    meaning: 'The sum was made for a segment on the way. The final destination drops these (RFC 8200, 8.1).',
    remedy: `if the sender's NIC made it, "${NO_TRANSMIT_OFFLOAD}".`,
    evidence: 'packet',
  },
  padding: {
    verdict: 'bad',
    why: 'it includes the padding that follows the IP packet',
    meaning: 'The sum runs to the end of the frame, padding included. A receiver drops these.',
    remedy: `the sender must take lengths from the IP header, or zero its padding. If a NIC made the sum, "${NO_TRANSMIT_OFFLOAD}".`,
    evidence: 'packet',
  },
  adler: {
    verdict: 'bad',
    why: 'it is a correct Adler-32, which SCTP replaced with CRC-32C in 2002',
    meaning:
      'SCTP with the older Adler-32 checksum (RFC 2960). The bytes are intact, but a current stack drops these.',
    remedy: 'nothing, if both ends are that old. Otherwise set the sender to CRC-32C (RFC 3309).',
  },
  'zero-header': {
    verdict: 'bad',
    why: 'it is zero, and nothing else in the packet shows that it was left to a NIC',
    meaning:
      'The IPv4 header checksum is zero. If they were captured on their sender, its NIC may have filled it in later. Anywhere else, they are dropped.',
    remedy: 'capture at the receiver, or turn off IPv4 checksum offload on the sender.',
  },
  'never-written': {
    verdict: 'bad',
    why: 'it is zero, which only UDP may leave it',
    meaning:
      'The checksum was never written. On their sender, a NIC may yet do that. Anywhere else, they are dropped.',
    remedy: `capture at the receiver, or run "${NO_TRANSMIT_OFFLOAD}" on the sender.`,
  },
  'zero-over-ipv6': {
    verdict: 'bad',
    why: 'it is zero, which IPv6 allows only for tunnels',
    meaning:
      'UDP over IPv6 with no checksum. A receiver drops these unless it is a tunnel set to accept them.',
    remedy:
      'if it is a tunnel, name it with --port N=PLANE. A sum that comes to zero must be sent as 0xffff.',
  },
  'wrong-remote': {
    verdict: 'bad',
    why: 'the tunnel header leaves it to the receiver (RCO), who would derive a wrong value from this seed and start',
    meaning:
      'Remote Checksum Offload with a wrong seed or start. The receiver derives a checksum that fails.',
    remedy: 'turn RCO off on the sender (noremcsumtx), and look for a NAT between its stack and its tunnel.',
  },
  'uncovered-remote': {
    verdict: 'bad',
    why: 'the tunnel header leaves it to the receiver (RCO) under a zero outer checksum, so nothing covers the payload',
    meaning:
      'Remote Checksum Offload needs the outer checksum. Without it, damage would be delivered as good.',
    remedy: 'turn the outer checksum on (udpcsum, encap-csum), or RCO off.',
  },
  'quoted-header': {
    verdict: 'bad',
    why: 'the header that this ICMP error quotes does not match it',
    meaning:
      'An ICMP error quotes a header with a wrong checksum. A NAT drops such an error (RFC 5508), which breaks path MTU discovery.',
    remedy: 'look for a NAT or load balancer that rewrites the quoted addresses and not the quoted checksum.',
  },

  malformed: {
    verdict: 'malformed',
    why: 'it is impossible',
    meaning:
      'A length or version is impossible, in a record that was captured whole. A receiver drops these.',
    remedy:
      '"underpass decode" shows the fields. Look for a sender that adds or removes a header and not its length.',
  },

  cut: {
    verdict: 'truncated',
    why: 'some of the bytes that it covers are missing from the capture',
    meaning: 'Cut short, so not every checksum could be judged.',
    remedy: LONGER_SNAP,
  },
  'cut-seed': {
    verdict: 'truncated',
    why: 'bytes that it covers are missing from the capture, but it holds the pseudo-header seed, as before offload',
    meaning: 'Cut short, and captured before offload finished the checksum.',
    remedy: LONGER_SNAP,
    evidence: 'packet',
  },
  'cut-and-impossible': {
    verdict: 'truncated',
    why: 'the record is cut short, and would not have held this even whole',
    meaning: 'Cut short, and a length or version looks impossible as well.',
    remedy: LONGER_SNAP,
  },

  'seed-on-arrival': {
    verdict: 'partial',
    why: 'it holds only the pseudo-header seed, in a packet that the capture marks as incoming',
    meaning:
      'Warning: these arrived with the checksum unfinished. That is harmless from a veth or virtio peer, or after GRO merged them. It is an outage if they crossed a wire, or pass through XDP or AF_PACKET, which forget that the sum is still due.',
    remedy: `if "nstat -az TcpInCsumErrors UdpInCsumErrors" rises at the receiver, run "${NO_TRANSMIT_OFFLOAD}" on the sender.`,
    evidence: 'packet',
  },
  'seed-outgoing': {
    verdict: 'partial',
    why: 'it holds only the pseudo-header seed: the packet was captured on its sender, before offload',
    meaning:
      'Harmless: the capture marks these as outgoing or on loopback, so it saw them before offload finished the checksum. tcpdump calls them bad.',
    remedy: BEFORE_OFFLOAD,
    evidence: 'packet',
  },
  seed: {
    verdict: 'partial',
    why: 'it holds only the pseudo-header seed: the packet was captured before offload',
    meaning:
      'Captured before offload finished the checksum. tcpdump calls these bad, but this is normal on the sending host, on loopback and on virtual links. The capture has no directions: taken after a wire, they would be dropped.',
    remedy: BEFORE_OFFLOAD,
    evidence: 'packet',
  },
  'seed-without-length': {
    verdict: 'partial',
    why: 'it holds only the pseudo-header seed, less the length: the packet was captured before segmentation offload',
    meaning:
      'Captured before the NIC cut them into segments and summed each. This is normal on the sending host.',
    remedy:
      'to capture the segments, run "ethtool -K DEV tso off gso off" on the sender, or turn off Large Send Offload.',
    evidence: 'packet',
  },
  'header-offload': {
    verdict: 'partial',
    why: 'it is still zero: the sender leaves the header checksum to its NIC',
    meaning:
      'The IPv4 header checksum is left to the NIC, as Windows, macOS and the BSDs do. This is normal on the sending host.',
    remedy: 'to capture finished headers, turn off IPv4 checksum offload on the sender.',
  },
  unwritten: {
    verdict: 'partial',
    why: 'it is still zero: the packet was captured before offload',
    meaning:
      'Captured before offload wrote the checksum. This is normal on the sending host and on virtual links.',
    remedy: BEFORE_OFFLOAD,
  },
  'marked-offload': {
    verdict: 'partial',
    why: 'the capture marks the packet as taken in the middle of offload, when the field means nothing yet',
    meaning:
      "Harmless: the capture's own flags say that the host had left the checksum to its NIC, had merged the packet from several, or had accepted it as it is.",
    remedy: BEFORE_OFFLOAD,
  },
  'local-offload': {
    verdict: 'partial',
    why: 'it will be right once the inner checksum is complete (Local Checksum Offload)',
    meaning:
      'The outer checksum counts on the inner one being completed (Local Checksum Offload), which is normal.',
    evidence: 'packet',
  },
  'zero-pass': {
    verdict: 'partial',
    why: 'the first receiver has yet to insert it (zero-pass)',
    meaning: 'The first receiver has yet to insert the checksum, as zero-pass intends.',
  },

  unread: {
    verdict: 'unchecked',
    why: 'it may hold checksums, and was not read',
    meaning: 'Not read, so nothing is known of the checksums inside.',
    remedy: 'capture inside an encrypted tunnel, on its own device. Wireshark reads more protocols.',
  },
  'unknown-route': {
    verdict: 'unchecked',
    why: 'it covers the final destination, which lies in a routing header that cannot be read',
    meaning:
      'These packets have an IPv6 routing header of an unknown type, or one too short to hold an address. Their final destination is part of the checksum, so it could not be judged.',
    remedy: 'capture at the final destination, where the address is in the IPv6 header.',
  },
  'marked-valid': {
    verdict: 'unchecked',
    why: 'it does not match, but the capture says that the receiver had already found it right',
    meaning:
      'The receiving host or its NIC verified these, and something on the host changed them before they were captured. The host does not check them again, so this shows no damage on the wire.',
    remedy: 'to judge them as they came, run "ethtool -K DEV rx off lro off gro off" on the receiver.',
  },
  mislabelled: {
    verdict: 'unchecked',
    why: "it is not what the file's link type says",
    meaning: "The file's link type is mislabelled, so these were not read.",
    remedy:
      'relabel the file with the editcap option above. For pktmon on Wi-Fi, capture at another component.',
  },
  'missing-fragment': {
    verdict: 'unchecked',
    why: 'the fragments of its datagram never all came',
    meaning: 'Fragments of datagrams that never came whole, so their checksums could not be judged.',
    remedy:
      'a capture filter on ports leaves out later fragments, and so do many firewalls. Capture by host.',
  },

  'tunnel-fragmented': {
    verdict: 'note',
    why: "the tunnel exceeds the path's MTU",
    meaning:
      "The tunnel exceeds the path's MTU, so its outer packets are fragmented. Firewalls and some NICs drop those.",
    remedy:
      'lower the MTU of the tunnel device by its overhead ("ip link set DEV mtu N"), or raise that of the path.',
  },
  'compressed-sid': {
    verdict: 'note',
    why: 'it is right for the last of the SRv6 segments that are compressed into the destination address',
    meaning:
      'The destination holds compressed SRv6 segments (RFC 9800). The checksum is right for the address that the last segment will see, although other tools call it bad. Several SID lengths were tried, so chance gives such a match up to once in 3,000 packets.',
  },
  guessed: {
    verdict: 'note',
    why: 'it was recognised by its content',
    meaning: 'Tunnels on unassigned ports, recognised by their content. --port N=PLANE names one outright.',
  },
  remote: {
    verdict: 'rco',
    why: 'the tunnel header leaves it to the receiver, who will derive the right value',
    meaning:
      'An inner checksum is left to the receiver by Remote Checksum Offload. A tool that opens the tunnel calls it bad, but it is right once derived.',
  },
  zero: {
    verdict: 'absent',
    why: 'the sender computed none',
    meaning: 'Sent with no UDP checksum, which is allowed.',
  },
  fragment: { verdict: 'fragment', why: 'it covers a whole packet, and this is a fragment' },
  quoted: {
    verdict: 'quoted',
    why: 'it does not match, but it lies in what an ICMP error quotes, where no receiver checks it',
  },
} as const satisfies Record<string, Explanation>;

export type Cause = keyof typeof EXPLANATIONS;
export const CAUSES: Readonly<Record<Cause, Explanation>> = EXPLANATIONS;
