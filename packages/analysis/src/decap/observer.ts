import {
  EtherType,
  ethernet,
  hasCriticalOption,
  ipv6,
  isRegisteredOption,
  PLANE_TABLE,
} from '@underpass/codecs/wire';
import {
  type Arena,
  Batch,
  DEFAULT_SETTINGS,
  Decapsulator,
  type DropReason,
  MAX_PACKET_LENGTH,
  type Packet,
  type PlaneName,
  type Verdict,
} from '@underpass/dataplane';
import { guessCompactPrefixLength, type Outline, type Span } from '@underpass/inspect';
import type { FollowedPacket } from '../follow/packet.ts';

/** The follower joins fragments, so the engine gets no room to hold one. */
const OBSERVING = { role: 'observer', reassemblyBytes: 0 } as const;

/** The engine's decapsulator, set to open whichever plane a walk has found. */
export class Observer {
  /** Why an endpoint would have dropped the packet that `open` last gave. */
  warning: DropReason | undefined;
  /** Where the captured bytes of that packet stop. */
  limit = 0;
  readonly #prefixLength: number | undefined;
  readonly #found = new Batch();
  /** By plane. Those of `lisp-compact` are by prefix length. */
  readonly #decapsulators = new Map<string | number, Decapsulator>();
  /** It knows the planes by their usual ports. */
  #byPort: Decapsulator | undefined;

  /** Without a `prefixLength`, that of `lisp-compact` is told from each packet's addresses. */
  constructor(prefixLength?: number) {
    this.#prefixLength = prefixLength;
  }

  /**
   * Returns the packet that `plane` holds, or why there is none. The engine writes into the bytes that it is given,
   * so a caller that may still need the outer packet asks for a copy. `completed` needs the packet to have been judged.
   */
  open(
    followed: FollowedPacket,
    plane: Span,
    how: 'in-place' | 'copy' | 'completed',
  ): Packet | Verdict | 'cut' {
    const { arena, outline, start } = followed;
    const { isCut } = outline;
    if (isCut && !canOpenCut(outline, plane)) return 'cut';
    const captured = followed.limit - start;
    const length = isCut ? Math.max(captured, outline.at(0).end - start) : captured;
    const isCopied = isCut || how !== 'in-place';
    if (isCopied && !arena.fits(1, length)) return 'queue-full';
    const packet = isCopied ? copyOf(followed, length) : arena.describe(start, length, 'ipv4', 0);
    if (how === 'completed') followed.complete(packet.start);
    const limit = packet.start + captured;

    const found = this.#found;
    found.clear();
    packet.checksum = 'none';
    // A GTE message, like a datagram of GUE's fragments, is a GUE packet with no outer headers.
    // Plain GRE is of no plane, and the engine opens it as it does NVGRE.
    const name = plane.outer ? (plane.plane ?? 'nvgre') : 'gue';
    const decapsulator = this.#decapsulatorFor(arena, name, this.#prefixLengthOf(arena, plane));
    if (plane.outer) {
      packet.start += plane.ip.start - start;
      decapsulator.decapsulate(packet, found);
    } else {
      decapsulator.decapsulateDatagram(packet, followed.outer, found);
    }
    const { warning } = decapsulator.arrival;
    this.warning = warning && !isExcused(warning, outline, plane) ? warning : undefined;
    if (found.count === 0)
      return isCut ? 'cut' : found.verdictCount > 0 ? found.verdictAt(0) : 'gue-reassembly';
    const inner = found.at(0);
    if (isCut && inner.start >= limit) return 'cut';
    if (inner.kind === 'nsh') frameNsh(inner);
    this.limit = isCut ? Math.min(inner.end, limit) : inner.end;
    return inner;
  }

  /** Opens a copy of the IP packet in `[start, end)`. Undefined unless one packet comes out, with nothing to remark. */
  openCopy(arena: Arena, plane: PlaneName | undefined, start: number, end: number): Packet | undefined {
    const packet = arena.allocate(end - start, 'ipv4', 0);
    arena.copy(packet.start, start, end);
    packet.checksum = 'none';
    const found = this.#found;
    found.clear();
    this.#byPort ??= new Decapsulator(arena, DEFAULT_SETTINGS, OBSERVING);
    const decapsulator = plane ? this.#decapsulatorFor(arena, plane, 0) : this.#byPort;
    decapsulator.decapsulate(packet, found);
    const { arrival } = decapsulator;
    const isPlain =
      found.count === 1 && !arrival.warning && !arrival.plane?.omitsInnerChecksum && packet.kind !== 'nsh';
    return isPlain ? packet : undefined;
  }

  #prefixLengthOf({ view }: Arena, { plane, ip }: Span): number {
    if (plane !== 'lisp-compact' || ip.version !== 6) return 0;
    return this.#prefixLength ?? guessCompactPrefixLength(view, ip.source);
  }

  #decapsulatorFor(arena: Arena, plane: PlaneName, length: number): Decapsulator {
    const known = this.#decapsulators.get(length || plane);
    if (known) return known;
    const compactPrefix = { address: new Uint8Array(ipv6.ADDRESS_LENGTH), length };
    const site = PLANE_TABLE[plane].omitsInnerChecksum
      ? { ...DEFAULT_SETTINGS, compactPrefix }
      : DEFAULT_SETTINGS;
    const decapsulator = new Decapsulator(arena, site, { ...OBSERVING, assume: plane });
    this.#decapsulators.set(length || plane, decapsulator);
    return decapsulator;
  }
}

/** Zeros stand for what the snap length cut off. RCO still works then, as it needs only the outer checksum and the headers. */
function copyOf({ arena, start, limit }: FollowedPacket, length: number): Packet {
  const packet = arena.allocate(length, 'ipv4', 0);
  arena.copy(packet.start, start, limit);
  if (length > limit - start) arena.bytes.fill(0, packet.start + limit - start, packet.end);
  return packet;
}

/** Zeros in place of the missing bytes must not enter a stream, a reassembly or a rebuilt header. */
function canOpenCut(outline: Outline, plane: Span): boolean {
  const first = outline.at(0);
  if (first.end - first.start > MAX_PACKET_LENGTH || plane.kind === 'gte') return false;
  if (plane.depth + 1 < outline.count && outline.at(plane.depth + 1).within === 'fragment') return false;
  const { kind, problem, depth } = outline.last;
  const isInnerHeader = depth > plane.depth && (kind === 'tcp' || kind === 'udp');
  return plane.within === 'packet' && (problem !== 'truncated' || isInnerHeader);
}

/** Whether the warning holds only for an endpoint of ours, or for bytes that the capture lacks. */
function isExcused(warning: DropReason, { view, isCut }: Outline, { start, plane }: Span): boolean {
  if (warning === 'unknown-critical-option') return !hasCriticalOption(view, start, isRegisteredOption);
  // Without a key it is plain GRE, which may carry tags.
  if (warning === 'tagged-frame') return plane !== 'nvgre';
  return isCut && (warning === 'bad-outer-checksum' || warning === 'gue-checksum');
}

/** No link type stands for NSH, so it goes in a frame with no addresses. */
function frameNsh(packet: Packet): void {
  const at = packet.push(ethernet.HEADER_LENGTH);
  packet.memory.bytes.fill(0, at, at + ethernet.Field.type);
  packet.view.setUint16(at + ethernet.Field.type, EtherType.nsh);
  packet.kind = 'ethernet';
}
