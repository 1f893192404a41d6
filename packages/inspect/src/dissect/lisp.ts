import { formatAddress } from '@underpass/codecs';
import { ipv6, lisp, nsh, shim, udp } from '@underpass/codecs/wire';
import { readCompactFlow } from '../outline/compact-guess.ts';
import { RemotePair } from '../outline/layouts.ts';
import type { Span } from '../outline/span.ts';
import { type Fields, flagsIn, hexOf, nameIn } from './fields.ts';
import { protocolName, wordsAsBytes } from './ip.ts';

export const nextProtocolName = nameIn(shim.NextProtocol);

const { compact: compactFlag, protocol: protocolFlag, ...sharedFlags } = lisp.Flag;
const lispFlags = flagsIn({ ...sharedFlags, nextProtocol: protocolFlag });
const compactFlags = flagsIn({ ...sharedFlags, compact: compactFlag });
const SIGNALS = 1;
const INSTANCE_LENGTH = 3;

export function describeLisp(fields: Fields, span: Span): string {
  const flags = fields.flags('flags', lisp.Field.flags, 1, lispFlags);
  const isGpe = span.kind === 'lisp-gpe' && (flags & lisp.Flag.protocol) !== 0;
  describeSignals(fields, flags, isGpe);
  if (isGpe) fields.number('next protocol', lisp.Field.nextProtocol, 1, nextProtocolName);
  return describeSecondWord(fields, flags);
}

/** The inner addresses and ports lie in the outer locators, so their fields point there. */
export function describeCompact(fields: Fields, span: Span): string {
  const form = span.kind === 'lisp-compact' ? 1 : 2;
  const flags = fields.flags('flags', lisp.Field.flags, 1, compactFlags);
  describeSignals(fields, flags, false);
  if (form === 1) describeSecondWord(fields, flags);
  if (span.problem) return '';

  const flow = readCompactFlow(fields.view, span.ip.source, form);
  const inLocator = (name: string, value: string | number, at: number, meaning?: string): string | number => {
    fields.add(name, value, at - fields.start, ipv6.ADDRESS_LENGTH, meaning);
    return value;
  };
  const { source, destination } = span.ip;
  const sourceEid = inLocator('source eid', formatEid(flow.source), source);
  const destinationEid = inLocator('destination eid', formatEid(flow.destination), destination);
  inLocator('protocol', flow.protocol, form === 1 ? source : destination, protocolName(flow.protocol));
  let sourcePort = flow.sourcePort;
  if (form === 1) {
    inLocator('source port', sourcePort, source);
  } else {
    sourcePort = fields.view.getUint16(fields.start - udp.HEADER_LENGTH);
    fields.add('source port', sourcePort, -udp.HEADER_LENGTH, 2);
    if (flags & lisp.Flag.instance) inLocator('instance', flow.secondWord >>> 8, source);
  }
  inLocator('destination port', flow.destinationPort, destination);
  return `${sourceEid}:${sourcePort} > ${destinationEid}:${flow.destinationPort}`;
}

export function describeShim(fields: Fields, span: Span): string {
  const type = fields.number('type', shim.Field.type, 1);
  fields.number('length', shim.Field.length, 1, wordsAsBytes);
  fields.number('next protocol', shim.Field.nextProtocol, 1, nextProtocolName);
  if (span.type === shim.NextProtocol.groupPolicy) {
    fields.hex('flags', shim.GroupPolicyField.flags, 2);
    return `group policy ${fields.number('group policy', shim.GroupPolicyField.group, 2)}`;
  }
  if (span.type === shim.NextProtocol.remoteChecksum)
    describeRemotePairs(fields, shim.Field.body, fields.length);
  else if (span.type === shim.NextProtocol.ioam && type === shim.IOAM_PREALLOCATED_TRACE)
    describeTrace(fields);
  else fields.data('body', shim.Field.body);
  return nextProtocolName(span.type) ?? `unknown, ${hexOf(1)(span.type)}`;
}

export function describeRemotePairs(fields: Fields, start: number, end: number): void {
  for (let at = start; at < end; at += RemotePair.length) {
    fields.number('remote checksum start', at + RemotePair.start, 2);
    fields.number('remote checksum offset', at + RemotePair.offset, 2);
  }
}

export function describeNsh(fields: Fields): string {
  fields.bits('version', 0, 1, 0xc0);
  fields.bits('oam', 0, 1, 0x20);
  fields.bits('ttl', 0, 2, 0x0fc0);
  fields.bits('length', 1, 1, 0x3f, wordsAsBytes);
  fields.bits('metadata type', nsh.Field.metadataType, 1, 0x0f);
  fields.number('next protocol', nsh.Field.nextProtocol, 1, nextProtocolName);
  const path = fields.number('service path', nsh.Field.servicePath, 3);
  const index = fields.number('service index', nsh.Field.serviceIndex, 1);
  fields.data('metadata', nsh.HEADER_LENGTH);
  return `path ${path}, index ${index}`;
}

function describeSignals(fields: Fields, flags: number, isGpe: boolean): void {
  const size = isGpe ? 2 : 3;
  if (flags & lisp.Flag.nonce) {
    fields.hex('nonce', SIGNALS, size);
  } else if (flags & lisp.Flag.versions) {
    const low = 2 ** (size * 4) - 1;
    fields.bits('source map-version', SIGNALS, size, low << (size * 4));
    fields.bits('destination map-version', SIGNALS, size, low);
  }
}

function describeSecondWord(fields: Fields, flags: number): string {
  const { secondWord } = lisp.Field;
  const hasStatus = flags & lisp.Flag.locatorStatus;
  if (!(flags & lisp.Flag.instance)) {
    if (hasStatus) fields.hex('locator status', secondWord, 4);
    return 'no instance';
  }
  const instance = fields.number('instance', secondWord, INSTANCE_LENGTH);
  if (hasStatus) fields.hex('locator status', secondWord + INSTANCE_LENGTH, 1);
  return `instance ${instance}`;
}

function describeTrace(fields: Fields): void {
  const { namespace, lengths, traceType, nodes } = shim.IoamField;
  fields.number('namespace', namespace, 2);
  fields.bits('node length', lengths, 1, 0xf8, wordsAsBytes);
  fields.bits('trace flags', lengths, 2, 0x0780);
  const filled =
    nodes + 4 * fields.bits('remaining length', lengths + 1, 1, shim.IOAM_WORDS_FREE, wordsAsBytes);
  if (fields.hex('trace type', traceType, 3) !== shim.IOAM_HOP_AND_NODE) {
    fields.data('nodes', filled);
    return;
  }
  for (let at = filled; at < fields.length; at += 4) {
    fields.number('hop limit', at, 1);
    fields.number('node id', at + 1, 3);
  }
}

function formatEid(eid: number): string {
  return formatAddress(Uint8Array.of(eid >> 24, eid >> 16, eid >> 8, eid));
}
