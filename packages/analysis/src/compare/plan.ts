// How the headers of two shapes line up. It is worked out once for each pair of shapes.

import type { Change } from './change.ts';
import { type FieldRule, fieldsOf } from './fields.ts';
import { isIp, type Part, type Shape } from './shape.ts';

/** What a translator between IPv4 and IPv6 makes of a name. */
const COUNTERPARTS: Readonly<Record<string, string>> = { ipv6: 'ipv4', icmpv6: 'icmp', 'hop limit': 'ttl' };

export interface FieldPair {
  readonly sent: FieldRule;
  readonly received: FieldRule;
  /** For an address: its recent changes, with hashes of their two values. */
  readonly remembered: Map<number, { readonly was: number; readonly is: number; readonly change: Change }>;
}

/** A header that both copies have. */
export interface HeaderPair {
  readonly sent: Part;
  readonly received: Part;
  readonly layer: string;
  readonly isCoreTransport: boolean;
  /** Of the longer one. */
  readonly length: number;
  readonly isAsLong: boolean;
  readonly fields: readonly FieldPair[];
}

export interface Plan {
  readonly sent: Shape;
  readonly received: Shape;
  readonly tunnels: readonly Change[];
  readonly headers: readonly HeaderPair[];
}

/** Lines up the headers from the core outward. A link's own header is new at every hop, so it is left out. */
export function planFor(sent: Shape, received: Shape): Plan {
  const headers: HeaderPair[] = [];
  const add = (s: number, r: number): boolean => {
    const [a, b] = [sent.parts[s], received.parts[r]];
    if (!a || !b || generic(a.name) !== generic(b.name)) return false;
    if (
      !(
        sent.outerIp &&
        a.start >= sent.outerIp.start &&
        received.outerIp &&
        b.start >= received.outerIp.start
      )
    )
      return false;
    const fields = fieldsOf(a).flatMap((rule) => {
      const other = fieldsOf(b).find(({ name }) => generic(name) === generic(rule.name));
      return other ? [{ sent: rule, received: other, remembered: new Map() }] : [];
    });
    headers.unshift({
      sent: a,
      received: b,
      layer: layerName(sent, s),
      isCoreTransport: a === sent.transport,
      length: Math.max(a.end - a.start, b.end - b.start),
      isAsLong: a.end - a.start === b.end - b.start,
      fields,
    });
    return true;
  };
  let [s, r] = [sent.core, received.core];
  if (sent.transport && received.transport) add(sent.parts.length - 1, received.parts.length - 1);
  if (!sent.ip || !received.ip) [s, r] = [s - 1, r - 1];
  while (add(s, r)) [s, r] = [s - 1, r - 1];
  const tunnels: Change[] = [
    ...tunnelsIn(sent, s).map((layer) => ({ kind: 'unwrapped', layer }) as const),
    ...tunnelsIn(received, r).map((layer) => ({ kind: 'wrapped', layer }) as const),
  ];
  const isSameTunnel = tunnelsIn(sent, s).join() === tunnelsIn(received, r).join();
  return { sent, received, tunnels: isSameTunnel ? [] : tunnels, headers };
}

function generic(name: string): string {
  return COUNTERPARTS[name] ?? name;
}

/** Those among the parts up to `last`. */
function tunnelsIn({ parts, core }: Shape, last: number): string[] {
  const around = parts.slice(0, Math.min(last + 1, core));
  const names = around.filter((part) => part.isTunnel).map((part) => part.name);
  return names.length === 0 && around.some(isIp) ? ['ip-in-ip'] : names;
}

export function layerName({ parts, core, depth }: Shape, place: number): string {
  const { name, isTunnel } = parts[place] as Part;
  if (name === 'ethernet') return 'inner ethernet';
  return place < core && depth > 0 && !isTunnel ? `outer ${name}` : name;
}
