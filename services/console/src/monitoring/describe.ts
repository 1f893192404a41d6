// A LISP control message, for a reader.

import { FormatError, formatAddress, formatPrefix } from '@underpass/codecs';
import { type ControlMessage, decodeControl, type Locator } from '@underpass/codecs/lisp-control';
import { ipv4, Port, Protocol, udp } from '@underpass/codecs/wire';
import { CAPABILITY_BITS, Capability, PLANE_NAMES, PLANES } from '@underpass/dataplane';
import { dissect } from '@underpass/inspect';
import type { ControlMessageDetail, ControlMessageReport } from '../api/control.ts';
import { movedLayers } from '../workbench/packets/moved.ts';

type Message = Exclude<ControlMessage, { type: 'ecm' }>;
type Gist = Pick<ControlMessageReport, 'type' | 'purpose' | 'nonce' | 'prefixes'>;
type Contents = Pick<ControlMessageDetail, 'hex' | 'layers' | 'locators' | 'bits'>;

const PREFIXES_SHOWN = 3;
const HEADERS_LENGTH = ipv4.HEADER_LENGTH + udp.HEADER_LENGTH;

/** Two planes may share a bit, which the first of them names. */
const BITS = CAPABILITY_BITS.map((bit) => ({
  bit,
  name: bit === Capability.rco ? 'rco' : (PLANE_NAMES.find((name) => PLANES[name].capability === bit) ?? ''),
}));

/** Looks inside an ECM. Undefined for a malformed message. */
function decoded(bytes: Uint8Array): Message | undefined {
  try {
    const outer = decodeControl(bytes);
    const message = outer.type === 'ecm' ? decodeControl(outer.payload) : outer;
    return message.type === 'ecm' ? undefined : message;
  } catch (error) {
    if (error instanceof FormatError) return undefined;
    throw error;
  }
}

function purposeOf(message: Message): string | undefined {
  if ('probe' in message && message.probe) return 'probe';
  if (message.type === 'map-request') {
    if (message.smr) return 'solicits a request';
    if (message.itrRlocs.length === 0) return 'unsubscribes';
    return message.records.some(({ subscribe }) => subscribe) ? 'subscribes' : undefined;
  }
  if (message.records.length === 0) return undefined;
  if (message.records.every(({ ttlMinutes }) => ttlMinutes === 0)) return 'withdraws';
  return message.records.every(({ locators }) => locators.length === 0) ? 'no locators' : undefined;
}

export function isProbe(bytes: Uint8Array): boolean {
  const message = decoded(bytes);
  return message !== undefined && purposeOf(message) === 'probe';
}

export function gistOf(bytes: Uint8Array): Gist {
  const message = decoded(bytes);
  if (message === undefined) return { type: 'malformed', prefixes: [] };
  return {
    type: message.type,
    purpose: purposeOf(message),
    nonce: message.nonce.toString(16).padStart(16, '0'),
    prefixes: message.records.slice(0, PREFIXES_SHOWN).map(({ eid }) => formatPrefix(eid)),
  };
}

/** The broker carries no IP or UDP header, and the dissector knows LISP by its port. */
function layersOf(message: Uint8Array): Contents['layers'] {
  const packet = Buffer.concat([Buffer.alloc(HEADERS_LENGTH), message]).subarray(0, 0xffff);
  packet[0] = 0x45;
  packet[ipv4.Field.protocol] = Protocol.udp;
  packet.writeUInt16BE(packet.length, ipv4.Field.totalLength);
  packet.writeUInt16BE(Port.lispControl, ipv4.HEADER_LENGTH + udp.Field.destinationPort);
  packet.writeUInt16BE(packet.length - ipv4.HEADER_LENGTH, ipv4.HEADER_LENGTH + udp.Field.length);
  const layers = dissect(packet, { link: 'ip' }).filter(({ offset }) => offset >= HEADERS_LENGTH);
  return movedLayers(layers, -HEADERS_LENGTH);
}

/** A site's prefixes mostly share their locators, so each is given once. */
function locatorsOf(message: Message | undefined): Contents['locators'] {
  const all: readonly Pick<Locator, 'address' | 'planes' | 'prefixLength'>[] =
    message?.type === 'map-request'
      ? message.itrRlocs
      : (message?.records.flatMap(({ locators }) => locators) ?? []);
  const described = all.flatMap(({ address, planes: bitmap, prefixLength: length }) =>
    address
      ? { address: length === undefined ? formatAddress(address) : formatPrefix({ address, length }), bitmap }
      : [],
  );
  return [...new Map(described.map((locator) => [JSON.stringify(locator), locator])).values()];
}

export function contentsOf(heard: Uint8Array): Contents {
  const bytes = Buffer.from(heard);
  const message = decoded(bytes);
  // With the MAC, whoever may read the API could try guesses at a site's key.
  if (message && 'authentication' in message) {
    const { data } = message.authentication;
    const start = bytes.indexOf(data);
    bytes.fill(0, start, start + data.length);
  }
  return { hex: bytes.toString('hex'), layers: layersOf(bytes), locators: locatorsOf(message), bits: BITS };
}
