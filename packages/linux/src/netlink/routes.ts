// Routes: asking which one a packet would take, and adding and removing those of a device.

import type { Address, Prefix } from '@underpass/codecs';
import { anyAddress, familyOf, versionOf } from '../socket-address.ts';
import { ask, attribute, attributesOf, CREATE, change, Type } from './message.ts';

/** struct rtmsg, and its attributes. */
const Entry = {
  family: 0,
  prefixLength: 1,
  sourceLength: 2,
  table: 4,
  protocol: 5,
  scope: 6,
  type: 7,
  flags: 8,
  size: 12,
} as const;
const Attribute = {
  destination: 1,
  source: 2,
  device: 4,
  gateway: 5,
  preferred: 7,
  metrics: 8,
  via: 18,
} as const;
const MTU_METRIC = 2;
/** In struct rtvia, which holds a gateway of the other IP version, the address follows the family. */
const VIA_ADDRESS = 2;
/** RTM_F_FIB_MATCH: answer with the table's entry, instead of what was derived from it for one address. */
const WHOLE_ENTRY = 0x2000;
const STATIC_PROTOCOL = 4;
const ROUTE_KINDS = {
  unicast: { table: 254, scope: 253, type: 1 },
  local: { table: 255, scope: 254, type: 2 },
} as const;

export type RouteKind = keyof typeof ROUTE_KINDS;

export interface Route {
  /** `other` is a broadcast, multicast or anycast route. */
  readonly kind: RouteKind | 'other';
  /** That of the table's entry that matched. */
  readonly prefix: Prefix;
  readonly device: number;
  readonly gateway: Address | undefined;
  /** The source address that the kernel would choose, unless the question named one. */
  readonly source: Address | undefined;
  /** The MTU that the route was given, and the one in force, which an ICMP error may have lowered. */
  readonly mtu: number | undefined;
  readonly currentMtu: number | undefined;
}

/** What policy rules may select by, and a device to which the search is confined. */
export interface RouteQuestion {
  readonly source?: Address | undefined;
  readonly device?: number | undefined;
}

function routeMessage({ address, length }: Prefix): [Buffer, Buffer] {
  const route = Buffer.alloc(Entry.size);
  route[Entry.family] = familyOf(versionOf(address));
  route[Entry.prefixLength] = length;
  return [route, attribute(Attribute.destination, address)];
}

function deviceRoute(kind: RouteKind, prefix: Prefix, device: number): Buffer[] {
  const [route, destination] = routeMessage(prefix);
  route[Entry.table] = ROUTE_KINDS[kind].table;
  route[Entry.protocol] = STATIC_PROTOCOL;
  route[Entry.scope] = ROUTE_KINDS[kind].scope;
  route[Entry.type] = ROUTE_KINDS[kind].type;
  return [route, destination, attribute(Attribute.device, device)];
}

/** A `local` route makes every address of the prefix this host's own. Either kind goes with its device. */
export function addRoute(kind: RouteKind, prefix: Prefix, device: number): number {
  return change(Type.newRoute, CREATE, deviceRoute(kind, prefix, device));
}

/** Only a route such as `addRoute` makes. */
export function removeRoute(kind: RouteKind, prefix: Prefix, device: number): number {
  return change(Type.removeRoute, 0, deviceRoute(kind, prefix, device));
}

/** The prefix that a message about a route names. A default route names none. */
export function prefixOfRoute(body: Buffer): Prefix | undefined {
  const address = attributesOf(body, Entry.size).get(Attribute.destination);
  return address && { address, length: body.readUInt8(Entry.prefixLength) };
}

function lookUp(address: Address, { source, device }: RouteQuestion, flags = 0): Buffer | number {
  const [route, destination] = routeMessage({ address, length: address.length * 8 });
  route[Entry.sourceLength] = (source?.length ?? 0) * 8;
  route.writeUInt32LE(flags, Entry.flags);
  return ask(Type.getRoute, [
    route,
    destination,
    ...(source ? [attribute(Attribute.source, source)] : []),
    ...(device ? [attribute(Attribute.device, device)] : []),
  ]);
}

function mtuOf(body: Buffer): number | undefined {
  return attributesOf(attributesOf(body, Entry.size).get(Attribute.metrics)).get(MTU_METRIC)?.readUInt32LE();
}

/** The route that a packet to the address would take, as `ip route get` gives it, or the errno if it has none. */
export function routeTowards(address: Address, question: RouteQuestion = {}): Route | number {
  const body = lookUp(address, question);
  if (typeof body === 'number') return body;
  const entry = lookUp(address, question, WHOLE_ENTRY);
  const matched = typeof entry === 'number' ? body : entry;
  const values = attributesOf(body, Entry.size);
  const kinds = ['unicast', 'local'] as const;
  return {
    kind: kinds.find((kind) => ROUTE_KINDS[kind].type === body[Entry.type]) ?? 'other',
    prefix: prefixOfRoute(matched) ?? { address: anyAddress(versionOf(address)), length: 0 },
    device: values.get(Attribute.device)?.readUInt32LE() ?? 0,
    gateway: values.get(Attribute.gateway) ?? values.get(Attribute.via)?.subarray(VIA_ADDRESS),
    source: question.source ?? values.get(Attribute.preferred),
    mtu: mtuOf(matched),
    currentMtu: mtuOf(body),
  };
}

/** The device by which a packet to the address would leave, if it has a route. Rules may select by `source`. */
export function deviceTowards(address: Address, source?: Address): number | undefined {
  const body = lookUp(address, { source });
  if (typeof body === 'number') return undefined;
  return attributesOf(body, Entry.size).get(Attribute.device)?.readUInt32LE();
}
