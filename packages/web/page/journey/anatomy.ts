// A hop's packet, set against the hop before: what each layer is for, and which bytes are new or changed.

import type { ChecksumFinding, JourneyHop, Layer, LayerField } from '../api/types.ts';

export type Role = 'outer' | 'tunnel' | 'inner' | 'payload';
export type Change = 'kept' | 'added' | 'changed';

export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

export interface Part {
  readonly layer: Layer;
  readonly role: Role;
  readonly change: Change;
  /** The same layer at the hop before. */
  readonly before: Layer | undefined;
}

export interface Anatomy {
  readonly bytes: Uint8Array;
  readonly parts: readonly Part[];
  readonly removed: readonly Layer[];
  /** Offsets of the bytes that differ, in layers that both hops have. */
  readonly changedBytes: ReadonlySet<number>;
  /** The checksums that do not hold the value that their bytes call for. */
  readonly unsound: readonly ChecksumFinding[];
}

export type Snapshot = Pick<JourneyHop, 'hex' | 'layers' | 'checksums'>;

interface Packet {
  readonly bytes: Uint8Array;
  readonly layers: readonly Layer[];
}

/** Tunnel headers that are not named after a plane. */
const TUNNEL_EXTRAS = ['gre', 'nvgre', 'shim', 'etherip'];
const PAYLOAD_LAYERS = ['payload', 'fragment', 'trailer'];

export const isBad = ({ verdict }: ChecksumFinding): boolean => verdict === 'bad';

export function contains({ offset, length }: ByteRange, at: number): boolean {
  return at >= offset && at < offset + length;
}

function packetOf({ hex, layers }: Snapshot): Packet {
  return { bytes: Uint8Array.from(hex.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16)), layers };
}

export function rolesOf(layers: readonly Layer[], planeNames: readonly string[]): Role[] {
  const isTunnel = ({ name }: Layer): boolean => planeNames.includes(name) || TUNNEL_EXTRAS.includes(name);
  const firstTunnel = layers.findIndex(isTunnel);
  return layers.map((layer, index) => {
    if (PAYLOAD_LAYERS.includes(layer.name)) return 'payload';
    if (isTunnel(layer)) return 'tunnel';
    return index < firstTunnel ? 'outer' : 'inner';
  });
}

const commonLength = (a: Layer, b: Layer): number => Math.min(a.length, b.length);

function differingBytes(now: Packet, layer: Layer, earlier: Packet, before: Layer): number[] {
  const offsets: number[] = [];
  for (let at = 0; at < commonLength(layer, before); at++) {
    if (now.bytes[layer.offset + at] !== earlier.bytes[before.offset + at]) offsets.push(layer.offset + at);
  }
  return offsets;
}

/**
 * For each layer, the earlier one that it continues. Headers come and go at the front, so the two lists are
 * slid along each other to where most bytes agree. That tells an inner IPv4 header from an outer one.
 */
function matchLayers(now: Packet, earlier: Packet): (Layer | undefined)[] {
  let best = { agreement: 0, matches: [] as (Layer | undefined)[] };
  for (let shift = -now.layers.length; shift < earlier.layers.length; shift++) {
    let agreement = 0;
    const matches = now.layers.map((layer, index) => {
      const before = earlier.layers[index + shift];
      if (before?.name !== layer.name) return undefined;
      agreement += 1 + commonLength(layer, before) - differingBytes(now, layer, earlier, before).length;
      return before;
    });
    if (agreement > best.agreement) best = { agreement, matches };
  }
  return best.matches;
}

/** The first hop has no `previous`, and all of it counts as kept. */
export function anatomyOf(
  hop: Snapshot,
  previous: Snapshot | undefined,
  planeNames: readonly string[],
): Anatomy {
  const now = packetOf(hop);
  const earlier = previous ? packetOf(previous) : now;
  const matches = matchLayers(now, earlier);
  const roles = rolesOf(hop.layers, planeNames);
  const changedBytes = new Set<number>();

  const parts = hop.layers.map((layer, index): Part => {
    const [before, role = 'payload'] = [matches[index], roles[index]];
    if (before === undefined) return { layer, role, change: 'added', before };
    const differing = differingBytes(now, layer, earlier, before);
    for (const offset of differing) changedBytes.add(offset);
    const isSame = differing.length === 0 && layer.length === before.length;
    return { layer, role, change: isSame ? 'kept' : 'changed', before };
  });
  const unsound =
    hop.checksums?.filter(
      ({ found, expected, verdict }) => verdict !== 'good' && expected !== null && found !== expected,
    ) ?? [];
  const removed = earlier.layers.filter((layer) => !matches.includes(layer));
  return { bytes: now.bytes, parts, removed, changedBytes, unsound };
}

/** The field at the hop before, if it held something else. */
export function formerField({ layer, before }: Part, fieldIndex: number): LayerField | undefined {
  const [field, former] = [layer.fields[fieldIndex], before?.fields[fieldIndex]];
  return field?.name === former?.name && field?.value !== former?.value ? former : undefined;
}
