// Finds what the peer's packets hold for us. It looks for our address, and does not trust the tunnel header
// to lead there: a wrong length in that header must be reported, and not look like silence.

import { pseudoHeaderSum, sum } from '@underpass/checksum';
import { ethernet, IpLayout, ip as ipHeader, neighbours, Protocol, udp } from '@underpass/codecs/wire';
import { Arena, Batch, Decapsulator } from '@underpass/dataplane';
import { CaptureReassembler, type Piece, Walker } from '@underpass/inspect';
import { viewOf, words } from '../packets.ts';
import { ARENA_SIZE, siteOf } from './draft.ts';
import type { Heard } from './link.ts';
import type { Inner } from './probe.ts';
import type { Target } from './target.ts';

/** One tunnel packet of the peer's. */
export interface Carrier extends Heard {
  /** Its version is 0 in a GTE message. */
  readonly outer: IpLayout;
  /** Where the tunnel header starts. */
  readonly body: number;
}

export interface Answer extends Inner {
  /** The packet that it came in. Of several, the one with its last fragment. */
  readonly carrier: Carrier;
  readonly carriers: readonly Carrier[];
  /** Where it starts in its carrier, if it lay there whole. */
  readonly offset: number | undefined;
}

export interface ReaderHandlers {
  answer(answer: Answer): void;
  neighbour(announcement: neighbours.Announcement): void;
}

export class Reader {
  readonly #target: Target;
  readonly #handlers: ReaderHandlers;
  readonly #walker = new Walker();
  readonly #outerFragments = new CaptureReassembler<Heard>(() => {});
  readonly #innerFragments = new CaptureReassembler<Carrier>(() => {});
  readonly #arena = new Arena(ARENA_SIZE);
  readonly #decapsulator: Decapsulator;

  constructor(target: Target, handlers: ReaderHandlers) {
    this.#target = target;
    this.#handlers = handlers;
    this.#decapsulator = new Decapsulator(this.#arena, siteOf(target), {
      role: 'observer',
      assume: target.plane.name,
    });
  }

  read(heard: Heard): void {
    const outer = new IpLayout();
    if (heard.reading.link === 'ip') outer.parse(viewOf(heard.bytes), 0, heard.bytes.length);
    const piece = this.#walker.walk(heard.bytes, heard.reading).piece();
    if (outer.fragment !== 'whole') {
      const whole = piece && wholeOf(this.#outerFragments.take(piece, heard));
      if (whole && !heard.wasFragmented) this.read({ ...heard, bytes: whole.bytes, wasFragmented: true });
      return;
    }
    const body = outer.transport + (outer.protocol === Protocol.udp ? udp.HEADER_LENGTH : 0);
    const carrier = { ...heard, outer, body };
    const size = this.#segmentSize(carrier);
    if (size) for (const bytes of segmentsOf(carrier, size)) this.read({ ...heard, bytes });
    else if (piece) this.#readFragment(piece, carrier);
    else this.#readWhole(carrier);
  }

  /** What the engine makes of a datagram. */
  open({ bytes }: Carrier): { readonly instance: number; readonly payload: Buffer } | undefined {
    const out = new Batch();
    this.#arena.reset();
    const packet = this.#arena.load(bytes, 'ipv4', 0);
    packet.checksum = 'none';
    this.#decapsulator.decapsulate(packet, out);
    if (out.count === 0) return undefined;
    return { instance: this.#decapsulator.arrival.instance, payload: Buffer.from(out.at(0).bytes()) };
  }

  /**
   * With UDP segmentation offload, a virtual link hands over several datagrams under one header, and does not say
   * their size. They show by a second inner packet, as far behind the first as that is behind the UDP header.
   */
  #segmentSize({ bytes, body, outer, isUnfinished }: Carrier): number | undefined {
    const first = isUnfinished && outer.protocol === Protocol.udp ? this.#search(bytes, body) : undefined;
    if (!first) return undefined;
    const size = first.offset + first.ip.end - body;
    return this.#search(bytes, body + size)?.offset === first.offset + size ? size : undefined;
  }

  /** An inner IP fragment, or one of GUE's own. */
  #readFragment(piece: Piece, carrier: Carrier): void {
    const whole = wholeOf(this.#innerFragments.take(piece, carrier));
    const inner = whole && this.#search(whole.bytes, 0);
    if (inner) this.#handlers.answer({ ...inner, carrier, carriers: whole.owners, offset: undefined });
  }

  #readWhole(carrier: Carrier): void {
    const { bytes, body } = carrier;
    const answer = { carrier, carriers: [carrier] };
    const inner = this.#search(bytes, body);
    if (inner && inner.ip.fragment !== 'whole') {
      const piece = this.#walker.walk(inner.bytes, { link: 'ip' }).piece();
      if (piece) this.#readFragment(piece, carrier);
    } else if (inner) {
      const frame = inner.offset - ethernet.HEADER_LENGTH;
      const announcement = frame >= body && neighbours.read(bytes.subarray(frame));
      if (announcement) this.#handlers.neighbour(announcement);
      else this.#handlers.answer({ ...inner, ...answer });
    } else if (this.#target.plane.omitsInnerChecksum) {
      const rebuilt = this.#search(this.open(carrier)?.payload ?? Buffer.alloc(0), 0);
      if (rebuilt) this.#handlers.answer({ ...rebuilt, ...answer, offset: undefined });
    } else {
      const frame = bytes.indexOf(neighbours.ARP_START, body) - ethernet.Field.type;
      const announcement = frame >= body && neighbours.read(bytes.subarray(frame));
      if (announcement) this.#handlers.neighbour(announcement);
    }
  }

  /** The first IP packet from `start` on that is for us. */
  #search(bytes: Buffer, start: number): (Inner & { readonly offset: number }) | undefined {
    const offsets = this.#target.hosts.flatMap(({ version, from }) => {
      const field = ipHeader.addressesField(version) + from.length;
      const addresses = version === 4 ? [from] : [from, neighbours.solicitedNodeOf(from)];
      return addresses
        .flatMap((address) => occurrences(bytes, address, start + field))
        .map((at) => at - field)
        .filter((at) => bytes.readUInt8(at) >> 4 === version);
    });
    for (const offset of offsets.sort((a, b) => a - b)) {
      const packet = bytes.subarray(offset);
      const ip = new IpLayout();
      ip.parse(viewOf(packet), 0, packet.length);
      if (ip.version !== 0) return { bytes: packet, ip, offset };
    }
    return undefined;
  }
}

/** As a NIC would cut it, but with each checksum still a seed. */
function segmentsOf({ bytes, body, outer }: Carrier, size: number): Buffer[] {
  const addresses = sum(bytes.subarray(outer.source, outer.destination + outer.addressLength));
  return Array.from({ length: Math.ceil((bytes.length - body) / size) }, (_, index) => {
    const start = body + index * size;
    const segment = Buffer.concat([bytes.subarray(0, body), bytes.subarray(start, start + size)]);
    const length = segment.length - outer.transport;
    ipHeader.setLength(viewOf(segment), 0, segment.length);
    segment.set(
      words(length, pseudoHeaderSum(addresses, Protocol.udp, length)),
      outer.transport + udp.Field.length,
    );
    return segment;
  });
}

function occurrences(bytes: Buffer, wanted: Uint8Array, start: number): number[] {
  const found: number[] = [];
  for (let at = bytes.indexOf(wanted, start); at >= 0; at = bytes.indexOf(wanted, at + 1)) found.push(at);
  return found;
}

function wholeOf<Owner>(
  outcome: ReturnType<CaptureReassembler<Owner>['take']>,
): { readonly bytes: Buffer; readonly owners: readonly Owner[] } | undefined {
  if (typeof outcome === 'string' || !outcome.bytes) return undefined;
  return { bytes: Buffer.from(outcome.bytes), owners: outcome.owners };
}
