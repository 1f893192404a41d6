import { LinkType } from '@underpass/capture';
import { EtherType, ethernet, gre, ipv6 } from '@underpass/codecs/wire';
import {
  type Abandoned,
  Arena,
  Batch,
  DEFAULT_SETTINGS,
  Decapsulator,
  type DropReason,
  MAX_PACKET_LENGTH,
  type Packet,
  type PlaneName,
} from '@underpass/dataplane';
import {
  guessCompactPrefixLength,
  hasOnlyRegisteredCriticalOptions,
  isFinishedTcp,
  Outline,
  type Span,
  type TunnelFinder,
} from '@underpass/inspect';

/** Past the end of any arena, and still a small integer, which V8 handles faster than Infinity. */
const NO_LIMIT = 2 ** 30 - 1;

/** A packet that came out of a tunnel. Its bytes are lent. */
export interface Inner {
  readonly linkType: number;
  readonly bytes: Uint8Array;
  readonly originalLength: number;
}

/** The engine's decapsulator, set to open the planes that a walk has found. */
export class Observer {
  /** Why an endpoint would have dropped what `open` last gave. */
  warning: DropReason | undefined;
  readonly #prefixLength: number | undefined;
  readonly #arena = new Arena();
  /** Making a view of this takes half the time of `subarray`. */
  readonly #arenaBuffer = this.#arena.bytes.buffer;
  readonly #found = new Batch();
  /** By plane. Those of `lisp-compact` are by prefix length. */
  readonly #decapsulators = new Map<string | number, Decapsulator>();
  /** Where in the arena the captured bytes of a cut record stop. */
  #limit = NO_LIMIT;
  #now = 0;
  #last: Decapsulator | undefined;
  readonly #inner = new Outline(this.#arena.view);

  /** Without a `prefixLength`, that of `lisp-compact` is told from each packet's addresses. */
  constructor(prefixLength: number | undefined) {
    this.#prefixLength = prefixLength;
  }

  /** What `plane` holds, in the `bytes` that `outline` is of. It is valid until the next call. */
  open(bytes: Uint8Array, outline: Outline, plane: Span): Batch | 'truncated' {
    const { isCut } = outline;
    if (isCut && !canOpenCut(outline, plane)) return 'truncated';
    this.#reset();
    const { end } = outline.at(0);
    const packet = isCut ? this.#loadCut(bytes, end) : this.#arena.load(bytes, 'ipv4', 0);
    packet.start += plane.ip.start;
    packet.checksum = 'none';
    const decapsulator = this.#decapsulatorFor(outline.view, plane);
    this.#last = decapsulator;
    decapsulator.decapsulate(packet, this.#found);
    const { warning } = decapsulator.arrival;
    if (warning && !isExcused(warning, outline, plane)) this.warning = warning;
    const found = this.#found;
    return !isCut || (found.count > 0 && found.at(0).start < this.#limit) ? found : 'truncated';
  }

  /**
   * Opens the plane that `open` last did, in a whole record whose outer IP header is at `start`.
   * Undefined unless one finished packet comes out, with nothing to remark.
   */
  openAgain(bytes: Uint8Array, start: number, tunnels: TunnelFinder | undefined): Packet | undefined {
    this.#reset();
    const outer = this.#arena.load(bytes, 'ipv4', 0);
    outer.start += start;
    outer.checksum = 'none';
    this.#last?.decapsulate(outer, this.#found);
    if (this.#found.count !== 1 || this.#last?.arrival.warning) return undefined;
    const packet = this.#found.at(0);
    const { kind, ip, end } = packet;
    if (kind === 'nsh') return undefined;
    if (isFinishedTcp(packet.view, ip)) return packet;
    const isIp = ip.version !== 0;
    this.#inner.walkExtent(
      { start: isIp ? ip.start : packet.start, limit: end, end },
      { link: isIp ? 'ip' : 'ethernet', tunnels },
    );
    return this.#inner.looksUnfinished() ? undefined : packet;
  }

  /** A packet from `open`, as far as the capture really holds it. */
  innerOf(packet: Packet): Inner {
    if (packet.kind === 'nsh') frameNsh(packet);
    const { start, end, kind } = packet;
    return {
      linkType: kind === 'ethernet' ? LinkType.ethernet : LinkType.raw,
      bytes: new Uint8Array(this.#arenaBuffer, start, Math.min(end, this.#limit) - start),
      originalLength: end - start,
    };
  }

  advance(seconds: number): Abandoned[] {
    this.#now = seconds * 1000;
    return Array.from(this.#decapsulators.values(), (each) => each.advance(this.#now));
  }

  finish(): { packets: Batch; abandoned: Abandoned[] } {
    this.#reset();
    return {
      packets: this.#found,
      abandoned: Array.from(this.#decapsulators.values(), (each) => each.finish(this.#found)),
    };
  }

  #reset(): void {
    this.#arena.reset();
    this.#found.clear();
    this.#limit = NO_LIMIT;
    this.warning = undefined;
  }

  #decapsulatorFor(view: DataView, { kind, ip }: Span): Decapsulator {
    const hasPrefix = kind === 'lisp-compact' && ip.version === 6;
    const length = hasPrefix ? (this.#prefixLength ?? guessCompactPrefixLength(view, ip.source)) : 0;
    const known = this.#decapsulators.get(length || kind);
    if (known) return known;
    const compactPrefix = { address: new Uint8Array(ipv6.ADDRESS_LENGTH), length };
    const site = kind.startsWith('lisp-compact') ? { ...DEFAULT_SETTINGS, compactPrefix } : DEFAULT_SETTINGS;
    const assume = kind === 'gre' ? 'nvgre' : (kind as PlaneName);
    const decapsulator = new Decapsulator(this.#arena, site, { role: 'observer', assume });
    decapsulator.advance(this.#now);
    this.#decapsulators.set(length || kind, decapsulator);
    return decapsulator;
  }

  /** RCO still restores such a packet's checksum, as it needs only the outer checksum and the headers. */
  #loadCut(bytes: Uint8Array, originalLength: number): Packet {
    const packet = this.#arena.allocate(Math.max(originalLength, bytes.length), 'ipv4', 0);
    this.#limit = packet.start + bytes.length;
    this.#arena.bytes.set(bytes, packet.start);
    this.#arena.bytes.fill(0, this.#limit, packet.end);
    return packet;
  }
}

/** Zeros in place of the missing bytes must not enter a stream, a reassembly or a rebuilt header. */
function canOpenCut(outline: Outline, plane: Span): boolean {
  if (outline.at(0).end > MAX_PACKET_LENGTH || plane.kind === 'gte') return false;
  if (plane.depth + 1 < outline.count && outline.at(plane.depth + 1).within === 'fragment') return false;
  const { kind, problem, depth } = outline.last;
  const isInnerHeader = depth > plane.depth && (kind === 'tcp' || kind === 'udp');
  return plane.within === 'packet' && (problem !== 'truncated' || isInnerHeader);
}

/** Whether the warning holds only for an endpoint of ours, or for bytes that the capture lacks. */
function isExcused(warning: DropReason, { view, isCut }: Outline, { start }: Span): boolean {
  if (warning === 'unknown-critical-option') return hasOnlyRegisteredCriticalOptions(view, start);
  // Without a key it is plain GRE, which may carry tags.
  if (warning === 'tagged-frame') return !(view.getUint16(start) & gre.Flag.key);
  return isCut && (warning === 'bad-outer-checksum' || warning === 'gue-checksum');
}

/** No link type stands for NSH, so it goes in a frame with no addresses. */
function frameNsh(packet: Packet): void {
  const at = packet.push(ethernet.HEADER_LENGTH);
  packet.memory.bytes.fill(0, at, at + ethernet.Field.type);
  packet.view.setUint16(at + ethernet.Field.type, EtherType.nsh);
  packet.kind = 'ethernet';
}
