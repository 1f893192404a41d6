import { gue, ip, readGueFragment } from '@underpass/codecs/wire';
import type { Arrival } from '../../arrival.ts';
import { MAX_PIECES } from '../../offload/segment.ts';
import type { Packet } from '../../packet.ts';
import { type Fragment, Reassembler } from '../../reassembler.ts';
import type { Pieces } from '../entry.ts';

/** A fragment that does not fit with those held is the only one discarded (extensions, section 5.5). */
const POLICY = {
  timeout: 2000,
  maxDatagrams: 1024,
  fragmentCost: 128,
  maxFragments: MAX_PIECES,
  overlap: 'refuse',
} as const;
const MAX_BYTES = 16 * 1024 * 1024;
const NO_HEAD = new Uint8Array(0);

/** The GUE fragments that one receiver holds. */
export class GueFragments implements Pieces {
  /** A fragment's owner is whether it came with a congestion mark. */
  readonly #reassembler: Reassembler<Fragment, boolean>;
  #abandoned = 0;

  constructor(maxBytes: number = MAX_BYTES) {
    this.#reassembler = new Reassembler({ ...POLICY, maxBytes }, () => this.#abandoned++);
  }

  /** Sets the clock, in milliseconds, and returns how many packets were given up since the last call. */
  advance(now: number): number {
    this.#reassembler.advance(now);
    const abandoned = this.#abandoned;
    this.#abandoned = 0;
    return abandoned;
  }

  take(packet: Packet, arrival: Arrival): 'whole' | 'held' | 'gue-reassembly' {
    const { outer, arena } = arrival;
    const { id, offset, isLast } = readGueFragment(packet.view, arrival.fragment);
    const { length } = packet;
    if (length === 0 || offset + length > gue.MAX_REASSEMBLED_LENGTH || (!isLast && length % 8 !== 0))
      return 'gue-reassembly';

    const key = `${outer.key()}/${arrival.instance}/${id}`;
    const isMarked = (outer.trafficClass & ip.ECN_MASK) === ip.Ecn.congested;
    const outcome = this.#reassembler.add(
      { key, offset, isLast, data: packet.bytes(), head: NO_HEAD },
      isMarked,
    );
    if (typeof outcome === 'string') return outcome === 'refused' ? 'gue-reassembly' : 'held';
    if (!arena.fits(1, outcome.bytes.length)) return 'gue-reassembly';

    const whole = arena.load(outcome.bytes, packet.kind, packet.id);
    packet.start = whole.start;
    packet.end = whole.end;
    packet.checksum = 'none';
    packet.verified = 0;
    if (outcome.owners.includes(true)) {
      // Reassembly must not lose a mark (RFC 3168, section 5.3). The outer header is the caller's, so it is copied.
      arrival.outer = outer.copy();
      arrival.outer.trafficClass |= ip.Ecn.congested;
    }
    return 'whole';
  }
}
