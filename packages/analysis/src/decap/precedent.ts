import { type CaptureRecord, isTruncated } from '@underpass/capture';
import { ethernet, gue, ip as ipHeader, ipv4, ipv6, udp } from '@underpass/codecs/wire';
import type { Span } from '@underpass/inspect';

/** Planes that the engine tells apart by itself, from one packet alone. */
const PLAIN_PLANES = new Set(['vxlan', 'vxlan-gpe', 'geneve', 'lisp', 'lisp-gpe', 'gue', 'gue1']);
const MAX_MARKS = 32;

/**
 * The bytes that led the last walk to its plane. Most records have the same as the one before,
 * and can go to the engine with no walk of their own.
 */
export class Precedent {
  /** Where the outer IP header starts. */
  start = 0;
  readonly #offsets = new Uint16Array(MAX_MARKS);
  readonly #values = new Uint8Array(MAX_MARKS);
  #count = 0;
  #linkType: number | undefined;

  /** Takes a record in which the engine has just opened `plane`, unless anything unusual led to it. */
  set(record: CaptureRecord | undefined, plane: Span): void {
    this.#linkType = undefined;
    if (!record) return;
    const { bytes, linkType } = record;
    const { ip, outer: carrier, start, kind, basis } = plane;
    const isDirect =
      carrier?.kind === 'udp' && carrier.start === ip.start + ipHeader.headerLength(ip.version);
    const link = carrier?.outer?.outer;
    if (!isDirect || (link && (link.kind !== 'ethernet' || link.outer))) return;
    if (!PLAIN_PLANES.has(kind) || basis === 'guessed' || ip.start > MAX_MARKS) return;
    // A fragment cannot be given to the engine a second time.
    if (kind === 'gue' && ((bytes[start + gue.Field.flags] ?? 0) << 8) & gue.Flag.fragment) return;

    this.#count = 0;
    this.#mark(bytes, link ? ethernet.Field.type : 0, ip.start + 1);
    const protocol = ip.start + (ip.version === 4 ? ipv4.Field.protocol : ipv6.Field.nextHeader);
    this.#mark(bytes, protocol, protocol + 1);
    const port = carrier.start + udp.Field.destinationPort;
    this.#mark(bytes, port, port + 2);
    this.#mark(bytes, start, start + (kind === 'gue' ? gue.HEADER_LENGTH : kind === 'vxlan' ? 2 : 1));
    this.start = ip.start;
    this.#linkType = linkType;
  }

  holdsFor(record: CaptureRecord): boolean {
    if (record.linkType !== this.#linkType || record.fcsLength > 0 || isTruncated(record)) return false;
    for (let index = 0; index < this.#count; index++) {
      if (record.bytes[this.#offsets[index] ?? 0] !== this.#values[index]) return false;
    }
    return true;
  }

  #mark(bytes: Uint8Array, start: number, end: number): void {
    for (let at = start; at < end; at++) {
      this.#offsets[this.#count] = at;
      this.#values[this.#count++] = bytes[at] ?? 0;
    }
  }
}
