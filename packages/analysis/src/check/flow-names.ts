import { formatAddress } from '@underpass/codecs';
import type { Outline, Span } from '@underpass/inspect';

/** Names are kept only to save making them again, so a full table is simply emptied. */
const MAX_NAMES = 8192;
const WITH_PORTS = new Set(['tcp', 'udp', 'udp-lite', 'sctp', 'dccp']);

/** The source and destination ports as one word, or 0 for a layer that has none. */
export function portsOf(view: DataView, span: Span): number {
  return WITH_PORTS.has(span.kind) && span.holds(4) ? view.getInt32(span.start) : 0;
}

/** Mixes the addresses of the layer's IP header, in their order, into `seed`. */
export function hashAddresses(view: DataView, { ip }: Span, seed: number): number {
  let hash = seed;
  const end = ip.version === 0 ? 0 : ip.destination + ip.addressLength;
  for (let at = ip.source; at < end; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** Names flows, as "tcp 10.1.0.1:40000 > 10.2.0.1:80". */
export class FlowNames {
  readonly #known = new Map<number, { kind: string; ports: number; check: number; name: string }>();

  /** The flow that a layer belongs to. For an IP header, that is the pair of its addresses. */
  at(view: DataView, span: Span): string {
    const { kind } = span;
    if (span.ip.version === 0) return kind;
    const ports = portsOf(view, span);
    const key = hashAddresses(view, span, Math.imul(ports, 0x85ebca6b) + kind.length) >> 2;
    const check = hashAddresses(view, span, 1);
    const known = this.#known.get(key);
    if (known?.check === check && known.ports === ports && known.kind === kind) return known.name;

    const name = `${kind} ${endsOf(view, span, ports)}`;
    if (this.#known.size === MAX_NAMES) this.#known.clear();
    this.#known.set(key, { kind, ports, check, name });
    return name;
  }

  /** The flow of the last IP header that is no quotation, and of the layer that follows it. */
  innermost(outline: Outline): string | undefined {
    for (let depth = outline.count - 1; depth >= 0; depth--) {
      const span = outline.at(depth);
      if (span.ip !== span.ownIp || span.ip.version === 0 || span.within === 'quotation') continue;
      const next = depth + 1 < outline.count ? outline.at(depth + 1) : span;
      return this.at(outline.view, next.kind === 'payload' ? span : next);
    }
    return undefined;
  }
}

export function endsOf(view: DataView, { ip }: Span, ports = 0): string {
  const endAt = (at: number, port: number): string => {
    const address = formatAddress(new Uint8Array(view.buffer, view.byteOffset + at, ip.addressLength));
    if (ports === 0) return address;
    return ip.version === 6 ? `[${address}]:${port}` : `${address}:${port}`;
  };
  return `${endAt(ip.source, ports >>> 16)} > ${endAt(ip.destination, ports & 0xffff)}`;
}
