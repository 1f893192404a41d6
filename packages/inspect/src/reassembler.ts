import { Reassembler } from '@underpass/dataplane';
import type { Piece } from './walk/entry.ts';
import type { PacketOptions } from './walk/packet-options.ts';

const POLICY = {
  /** RFC 8200 allows 60 seconds, and the clock counts whole ones. Linux waits half as long for IPv4. */
  timeout: 61,
  fragmentCost: 256,
  maxDatagrams: 4096,
  maxBytes: 32 << 20,
  maxFragments: Number.POSITIVE_INFINITY,
  overlap: 'compare',
} as const;

export interface Datagram<Owner> extends Pick<PacketOptions, 'link' | 'addressSum'> {
  /** Undefined if the fragments add up to more than their header can state. */
  readonly bytes: Uint8Array | undefined;
  /** The owner of each fragment, in the order in which they came. */
  readonly owners: readonly Owner[];
  /** The longest fragment, with its header. */
  readonly largest: number;
}

/** The engine's reassembler with the policy that suits a capture. It also mends the header of each whole datagram. */
export class CaptureReassembler<Owner> extends Reassembler<Piece, Owner> {
  /** `giveUp` is called for the owner of each fragment whose datagram will never be whole. */
  constructor(giveUp: (owner: Owner) => void) {
    super(POLICY, (owners) => {
      for (const owner of owners) giveUp(owner);
    });
  }

  /** `repeat` means that the fragment's datagram has already been completed, so nothing need wait for this copy. */
  take(piece: Piece, owner: Owner): Datagram<Owner> | 'waiting' | 'repeat' {
    const outcome = this.add(piece, owner);
    if (typeof outcome === 'string') return outcome === 'repeat' ? outcome : 'waiting';
    const { bytes, first, owners, largest } = outcome;
    const isSealed = first.seal(new DataView(bytes.buffer));
    return {
      bytes: isSealed ? bytes : undefined,
      link: first.link,
      addressSum: first.addressSum,
      owners,
      largest,
    };
  }
}
