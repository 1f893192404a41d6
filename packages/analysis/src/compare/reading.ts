// What the judge found in one packet, cut down to what a comparison keeps.

import { icmp, ip as ipHeader, Protocol, sctp, tcp, udp } from '@underpass/codecs/wire';
import { CAUSES, type Finding, type Outline, type Span } from '@underpass/inspect';
import { type Part, TRANSPORTS } from './shape.ts';

export const Mark = {
  /** A checksum is left to offload. */
  seed: 1,
  /** One is left to the receiver by Remote Checksum Offload. */
  remote: 2,
  /** The core's transport checksum is wrong. */
  badCore: 4,
  /** Another is: an IPv4 header's, or a tunnel's. */
  badAround: 8,
  /** A wrong one is zero, as some hosts leave it for their NIC. */
  blank: 16,
  malformed: 32,
  /** The snap length cut it. */
  cut: 64,
  fragment: 128,
  /** No router forwards it. */
  linkLocal: 256,
  /** It was put together from fragments. */
  reassembled: 512,
  /** It is no record, but was made of several or rebuilt from one. */
  whole: 1024,
  icmpError: 2048,
  /** The snap length cut it inside its headers. */
  hidesHeaders: 4096,
  /** A capture of all devices saw it on the loopback device. */
  loopback: 8192,
} as const;

export const LEFT_UNFINISHED: number = Mark.seed | Mark.remote;
export const UNSOUND: number = Mark.badCore | Mark.badAround | Mark.malformed;
/** Above the marks is the depth of the outermost layer that is unsound. */
export const FAULT_SHIFT = 16;

const LEAST_LENGTHS: Readonly<Record<string, number>> = {
  tcp: tcp.HEADER_LENGTH,
  udp: udp.HEADER_LENGTH,
  sctp: sctp.HEADER_LENGTH,
};
const LEAST_FRAME_DATA = 46;
/** Sets EtherTypes apart from IP protocols. */
const NOT_IP = 1 << 16;
const NEIGHBOR_DISCOVERY = { firstType: 133, lastType: 137, hopLimit: 255 } as const;

/** It is filled again for each packet. */
export class Reading {
  readonly parts: Part[] = [];
  count = 0;
  /** Where the core ended on the wire. */
  end = 0;
  /** What follows the core's IP header, or the EtherType of a core that is not IP. */
  protocol = 0;
  marks = 0;
  /** Where the packet lies in the outline's memory. The parts' offsets count from there. */
  #base = 0;

  fill(outline: Outline, findings: readonly Finding[]): this {
    const core = coreOf(outline);
    this.#base = outline.at(0).start;
    this.count = 0;
    this.marks = outline.isCut ? Mark.cut : 0;
    if (outline.isCut && outline.last.problem === 'truncated' && outline.last.within === 'packet')
      this.marks |= Mark.hidesHeaders;
    for (let depth = 0; depth <= (core?.depth ?? -1); depth++) {
      const span = outline.at(depth);
      this.#add(span, span.payload);
    }
    if (core && core.kind !== 'ethernet') this.#fillIp(outline, core);
    else this.#fillFrame(outline, core);
    this.end -= this.#base;
    if (outline.last.kind === 'fragment' || outline.last.within === 'fragment') this.marks |= Mark.fragment;
    for (const finding of findings) {
      if (finding.cause === 'matches') continue;
      const mark = markOf(finding, core?.depth ?? outline.count);
      if (mark & UNSOUND && !(this.marks & UNSOUND)) this.marks |= finding.depth << FAULT_SHIFT;
      this.marks |= mark;
    }
    return this;
  }

  #add({ kind, role, start, plane, header }: Span, end: number): void {
    const part = this.parts[this.count] ?? {
      name: kind,
      start,
      end,
      isTunnel: false,
      label: kind,
      instanceAt: 0,
      instanceLength: 0,
    };
    this.parts[this.count++] = part;
    part.name = kind;
    part.start = start - this.#base;
    part.end = end - this.#base;
    part.isTunnel = role === 'plane' || role === 'wrapper';
    part.label = plane ?? kind;
    part.instanceLength = header?.instanceLength ?? 0;
    part.instanceAt = header?.hasInstance ? header.instanceAt - start : 0;
  }

  #fillIp(outline: Outline, core: Span): void {
    this.protocol = core.ip.protocol;
    // In a first fragment, or under a wrong length, a header claims more than there is.
    this.end = core.end;
    for (let span = core.outer; span; span = span.outer) this.end = Math.min(this.end, span.end);
    if (isLinkLocal(outline.view, core)) this.marks |= Mark.linkLocal;
    const next = outline.at(core.depth + 1);
    if (core.depth + 1 === outline.count || !TRANSPORTS.includes(next.kind)) return;
    if (
      next.kind.startsWith('icmp') &&
      next.holds(1) &&
      icmp.isError(core.ip.version, outline.view.getUint8(next.start))
    )
      this.marks |= Mark.icmpError;
    const end = endOfHeader(outline, next);
    if (end <= this.end) this.#add(next, end);
  }

  /** A NIC pads a short frame with zeros, which a capture on the sender does not show. */
  #fillFrame(outline: Outline, frame: Span | undefined): void {
    const next = outline.at(Math.min((frame?.depth ?? -1) + 1, outline.count - 1));
    const start = frame?.payload ?? this.#base;
    this.protocol = NOT_IP | next.type;
    this.end = next.end;
    this.marks |= Mark.linkLocal;
    if (!next.isWhole || next.end - start > LEAST_FRAME_DATA) return;
    while (this.end > start && outline.view.getUint8(this.end - 1) === 0) this.end--;
  }
}

/** The innermost IP packet or frame whose header could be read. */
function coreOf(outline: Outline): Span | undefined {
  for (let depth = outline.count - 1; depth >= 0; depth--) {
    const span = outline.at(depth);
    if (span.role !== 'packet' || span.within === 'quotation') continue;
    if (span.kind !== 'ethernet' ? span.ip.version !== 0 : isWholeFrame(outline, span)) return span;
  }
  return undefined;
}

/** A frame whose IP header the snap length cut says less than the tunnel around it. */
function isWholeFrame(outline: Outline, frame: Span): boolean {
  return !frame.problem && (frame.ip.version === 0 || outline.last.problem !== 'truncated');
}

/** The headers that an ICMP error quotes count as its own, since a NAT translates them. */
function endOfHeader(outline: Outline, span: Span): number {
  const { dataOffset } = tcp.Field;
  if (span.kind === 'tcp' && span.holds(dataOffset + 1))
    return (
      span.start + Math.max(tcp.HEADER_LENGTH, (outline.view.getUint8(span.start + dataOffset) >> 4) * 4)
    );
  const least = span.start + (LEAST_LENGTHS[span.kind] ?? icmp.HEADER_LENGTH);
  const quoted = outline.at(Math.min(span.depth + 2, outline.count - 1));
  return quoted.within === 'quotation' ? Math.max(least, quoted.payload) : least;
}

/** To a link-local address or group, or to all on the link; multicast with no hop to spare; or neighbour discovery. */
function isLinkLocal(view: DataView, { ip, outer, limit }: Span): boolean {
  const first = view.getUint32(ip.destination);
  const isMulticast = ip.version === 4 ? first >>> 28 === 0xe : first >>> 24 === 0xff;
  if (isMulticast && ipHeader.ttl(view, ip.start) <= 1) return true;
  if (ip.version === 4) {
    const isBroadcast =
      first === 0xffffffff || (outer?.kind === 'ethernet' && view.getInt32(outer.start) === -1);
    return isBroadcast || first >>> 8 === 0xe00000 || first >>> 16 === 0xa9fe;
  }
  if (first >>> 22 === 0xfe80 >> 6 || first >>> 16 === 0xff02) return true;
  const { firstType, lastType, hopLimit } = NEIGHBOR_DISCOVERY;
  const type = ip.protocol === Protocol.icmpv6 && ip.transport < limit ? view.getUint8(ip.transport) : 0;
  return type >= firstType && type <= lastType && ipHeader.ttl(view, ip.start) === hopLimit;
}

function markOf({ cause, depth }: Finding, coreDepth: number): number {
  if (cause === 'cut-seed' || cause === 'sealed-seed') return Mark.seed;
  const { verdict } = CAUSES[cause];
  if (verdict === 'partial') return Mark.seed;
  if (verdict === 'rco') return Mark.remote;
  if (verdict === 'malformed') return Mark.malformed;
  if (verdict !== 'bad') return 0;
  const blank = cause === 'zero-header' || cause === 'never-written' ? Mark.blank : 0;
  return blank | (depth === coreDepth + 1 ? Mark.badCore : Mark.badAround);
}
