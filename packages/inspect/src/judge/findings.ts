export type ChecksumVerdict = 'good' | 'bad' | 'partial' | 'rco' | 'absent' | 'fragment' | 'truncated';
export type PacketVerdict = 'good' | 'bad' | 'partial' | 'truncated';

/** Why a checksum got its verdict. */
export const CAUSES = {
  matches: { verdict: 'good', why: 'it matches the bytes that it covers' },
  mismatch: {
    verdict: 'bad',
    why: 'it does not match the bytes that it covers, and no offload explains that',
  },
  'zero-header': {
    verdict: 'bad',
    why: 'it is zero; some hosts leave the IPv4 header checksum to the NIC, so this may have been captured too early',
  },
  'zero-over-ipv6': { verdict: 'bad', why: 'it is zero, which IPv6 allows only for tunnels' },
  'wrong-remote': {
    verdict: 'bad',
    why: 'the tunnel header leaves it to the receiver (RCO), who would derive a wrong value from this seed and start',
  },
  seed: {
    verdict: 'partial',
    why: 'it holds only the pseudo-header seed: the packet was captured before offload',
  },
  'seed-without-length': {
    verdict: 'partial',
    why: 'it holds only the pseudo-header seed, less the length: the packet was captured before segmentation offload',
  },
  unwritten: { verdict: 'partial', why: 'it is still zero: the packet was captured before offload' },
  'local-offload': {
    verdict: 'partial',
    why: 'it will be right once the inner checksum is complete (Local Checksum Offload)',
  },
  'zero-pass': { verdict: 'partial', why: 'the first receiver has yet to insert it (zero-pass)' },
  remote: {
    verdict: 'rco',
    why: 'the tunnel header leaves it to the receiver, who will derive the right value',
  },
  zero: { verdict: 'absent', why: 'the sender computed none' },
  fragment: { verdict: 'fragment', why: 'it covers a whole packet, and this is a fragment' },
  cut: { verdict: 'truncated', why: 'some of the bytes that it covers are missing from the capture' },
} as const satisfies Record<string, { verdict: ChecksumVerdict; why: string }>;

export type Cause = keyof typeof CAUSES;

export interface Finding {
  /** The protocol, or `gue-crc` for GUE's CRC-32. */
  readonly layer: string;
  readonly cause: Cause;
  /** Where the checksum's field lies in the packet. */
  readonly offset: number;
  /** Null where the bytes do not tell. */
  readonly found: number | null;
  readonly expected: number | null;
}

export function verdictOf(findings: readonly Finding[]): PacketVerdict {
  let worst: PacketVerdict = 'good';
  for (const { cause } of findings) {
    if (cause === 'matches') continue;
    const { verdict } = CAUSES[cause];
    if (verdict === 'bad') return verdict;
    if (verdict === 'truncated' || (verdict === 'partial' && worst === 'good')) worst = verdict;
  }
  return worst;
}
