import type { PlaneName } from '@underpass/dataplane';
import { kindOfEtherType, kindOfIpVersion } from './kinds.ts';
import type { Outline } from './outline.ts';
import type { SpanKind } from './span.ts';

export interface PacketOptions {
  /** What the first byte begins: a name, or an EtherType. `gue` is a message of a GTE stream. */
  readonly link: 'ethernet' | 'ip' | 'nsh' | 'gue' | number;
  /** The plane of the outermost tunnel. Without it, tunnels are known by their ports. */
  readonly plane?: PlaneName | undefined;
  /** The packet's length on the wire, if a snap length cut it. */
  readonly originalLength?: number;
  /** For a GTE message: the sum of its connection's two addresses. */
  readonly addressSum?: number;
  /** Likewise its two ports, added together. */
  readonly ports?: number;
}

/** Walks a packet that lies at the start of the outline's view. */
export function walkPacket(outline: Outline, length: number, options: PacketOptions): void {
  const { originalLength = length, addressSum = 0 } = options;
  const extent = { start: 0, limit: length, end: Math.max(length, originalLength), addressSum };
  outline.connectionPorts = options.ports ?? 0;
  outline.walk(firstKind(outline.view, length, options), extent, options.plane);
}

function firstKind(view: DataView, length: number, { link }: PacketOptions): SpanKind {
  if (typeof link === 'number') return kindOfEtherType(link);
  return link === 'ip' ? kindOfIpVersion(view, 0, length) : link;
}
