import { gue, ip } from '@underpass/codecs/wire';
import type { Arrival } from '../../arrival.ts';
import { MAX_PIECES } from '../../offload/segment.ts';
import type { Packet } from '../../packet.ts';
import type { Pieces } from '../entry.ts';

const REASSEMBLY_LIMITS = { packets: 1024, bytes: 16 * 1024 * 1024, waitMs: 2000 } as const;

/** What holding a fragment costs beyond its bytes, so that tiny ones cannot fill the heap. */
const FRAGMENT_COST = 128;

interface Unfinished {
  readonly deadline: number;
  /** In rising order of offset. */
  readonly fragments: { readonly offset: number; readonly bytes: Uint8Array }[];
  received: number;
  /** Whether any fragment came with a congestion mark. */
  congested: boolean;
  /** Known once the last fragment has come. */
  length: number | undefined;
}

/** Joins GUE fragments. At a limit, the packet that has waited longest gives way. */
export class Reassembler implements Pieces {
  readonly #maxBytes: number;
  /** In order of arrival, and so of deadline. */
  readonly #unfinished = new Map<string, Unfinished>();
  #cost = 0;
  #now = 0;
  #abandoned = 0;

  constructor(maxBytes: number = REASSEMBLY_LIMITS.bytes) {
    this.#maxBytes = maxBytes;
  }

  /** Sets the clock, and returns how many packets were given up since the last call. */
  advance(now: number): number {
    this.#now = now;
    for (const [key, { deadline }] of this.#unfinished) {
      if (deadline > now) break;
      this.#abandon(key);
    }
    const abandoned = this.#abandoned;
    this.#abandoned = 0;
    return abandoned;
  }

  take(packet: Packet, field: number, arrival: Arrival): 'whole' | 'held' | 'gue-reassembly' {
    const word = packet.view.getUint16(field + gue.FragmentField.offset);
    const key = keyOf(packet, field, arrival);
    const entry = this.#unfinished.get(key) ?? this.#begin(key);
    if (!this.#insert(entry, packet, word & gue.FRAGMENT_OFFSET, (word & gue.MORE_FRAGMENTS) !== 0)) {
      if (entry.fragments.length === 0) this.#forget(key);
      return 'gue-reassembly';
    }
    entry.congested ||= (arrival.outer.trafficClass & ip.ECN_MASK) === ip.Ecn.congested;
    if (entry.received !== entry.length) {
      this.#makeRoom();
      return 'held';
    }
    this.#forget(key);
    if (!arrival.arena.fits(1, entry.length)) return 'gue-reassembly';
    const whole = arrival.arena.allocate(entry.length, packet.kind, packet.id);
    for (const { offset, bytes } of entry.fragments) arrival.arena.bytes.set(bytes, whole.start + offset);
    packet.start = whole.start;
    packet.end = whole.end;
    packet.checksum = 'none';
    packet.verified = 0;
    if (entry.congested) {
      // Reassembly must not lose a mark (RFC 3168, section 5.3). The outer header is the caller's own.
      arrival.outer = arrival.outer.copy();
      arrival.outer.trafficClass |= ip.Ecn.congested;
    }
    return 'whole';
  }

  #begin(key: string): Unfinished {
    const entry = {
      deadline: this.#now + REASSEMBLY_LIMITS.waitMs,
      fragments: [],
      received: 0,
      congested: false,
      length: undefined,
    };
    this.#unfinished.set(key, entry);
    return entry;
  }

  /** A fragment that does not fit with those held is the only one discarded (extensions, section 5.5). */
  #insert(entry: Unfinished, packet: Packet, offset: number, more: boolean): boolean {
    const { fragments } = entry;
    const end = offset + packet.length;
    const position = fragments.findLastIndex((fragment) => fragment.offset <= offset) + 1;
    const before = fragments[position - 1];
    const after = fragments[position];
    if (
      packet.length === 0 ||
      fragments.length === MAX_PIECES ||
      end > (entry.length ?? gue.MAX_REASSEMBLED_LENGTH)
    )
      return false;
    if ((before && before.offset + before.bytes.length > offset) || (after && after.offset < end))
      return false;
    if (more ? packet.length % 8 !== 0 : after !== undefined) return false;

    fragments.splice(position, 0, { offset, bytes: packet.bytes().slice() });
    entry.received += packet.length;
    if (!more) entry.length = end;
    this.#cost += packet.length + FRAGMENT_COST;
    return true;
  }

  #makeRoom(): void {
    for (const key of this.#unfinished.keys()) {
      if (this.#unfinished.size <= REASSEMBLY_LIMITS.packets && this.#cost <= this.#maxBytes) return;
      this.#abandon(key);
    }
  }

  #abandon(key: string): void {
    this.#forget(key);
    this.#abandoned++;
  }

  #forget(key: string): void {
    const entry = this.#unfinished.get(key);
    if (entry) this.#cost -= entry.received + entry.fragments.length * FRAGMENT_COST;
    this.#unfinished.delete(key);
  }
}

function keyOf({ memory }: Packet, field: number, { outer, instance }: Arrival): string {
  const protocolAndId = memory.bytes.subarray(field + gue.FragmentField.protocol, field + 8);
  return `${outer.key()}/${instance}/${protocolAndId.join()}`;
}
