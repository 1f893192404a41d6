import { EtherType, geneve, Port } from '@underpass/codecs/wire';
import { type Arrival, MAX_REMOTE_CHECKSUMS } from '../arrival.ts';
import { REMOTE_PAIR_LENGTH, writeRemotePairs } from '../departure.ts';
import type { DropReason } from '../drop-reasons.ts';
import type { Packet, PayloadKind } from '../packet.ts';
import { Capability } from '../plane.ts';
import { MAX_GENEVE_OPTIONS_LENGTH, type SiteSettings } from '../settings.ts';
import { ALWAYS_ALIKE, definePlane, type PlaneEntry } from './entry.ts';

const { Field, Flag, HEADER_LENGTH, OPTION_HEADER_LENGTH, OptionField, REMOTE_CHECKSUM_OPTION } = geneve;

/** Geneve can announce any EtherType, but Linux expects Ethernet by default, so only that is sent. */
export const genevePlane: PlaneEntry = definePlane({
  ...ALWAYS_ALIKE,
  name: 'geneve',
  title: 'Geneve (RFC 8926)',
  capability: Capability.geneve,
  port: Port.geneve,
  payloads: ['ethernet'],
  overhead: (tunnel, _kind, remote) => HEADER_LENGTH + optionsLength(tunnel.site, remote),
  carriesRemote: () => true,
  remotePairs: (site) =>
    Math.min(
      MAX_REMOTE_CHECKSUMS,
      1 + (MAX_GENEVE_OPTIONS_LENGTH - optionsLength(site, false)) / REMOTE_PAIR_LENGTH,
    ),

  encapsulate(packet, { site, instance }, departure) {
    const { view } = packet;
    const { remote } = departure;
    const further = departure.enclosing.length * REMOTE_PAIR_LENGTH;
    const length = optionsLength(site, remote) + further;
    const at = packet.push(HEADER_LENGTH + length);
    let option = at + HEADER_LENGTH;
    let critical = remote;
    for (const configured of site.geneveOptions) {
      geneve.writeOptionHeader(view, option, configured, configured.data.length);
      packet.memory.bytes.set(configured.data, option + OptionField.data);
      option += OPTION_HEADER_LENGTH + configured.data.length;
      critical ||= (configured.type & geneve.CRITICAL_TYPE) !== 0;
    }
    if (remote) {
      geneve.writeOptionHeader(view, option, REMOTE_CHECKSUM_OPTION, REMOTE_PAIR_LENGTH + further);
      writeRemotePairs(packet, departure, option + OptionField.data, at);
    }
    view.setInt32(at, ((length >> 2) << 24) | ((critical ? Flag.critical : 0) << 16) | EtherType.ethernet);
    view.setInt32(at + Field.vni, instance << 8);
  },

  decapsulate(packet, arrival) {
    const { view, start: at } = packet;
    const length = geneve.headerLength(view, at, packet.end);
    if (length === 0) return 'malformed-tunnel';
    if (geneve.version(view, at) !== 0) return 'unsupported-flag';
    if (view.getUint8(at + Field.flags) & Flag.control && arrival.refuses('control-message'))
      return 'control-message';
    const kind = kindOf(view.getUint16(at + Field.etherType));
    if (!kind) return 'unknown-payload';
    const refusal = readOptions(packet, arrival, at + length);
    if (refusal) return refusal;
    arrival.instance = geneve.vni(view, at);
    packet.kind = kind;
    packet.pull(length, arrival.meter);
    return undefined;
  },
});

export function kindOf(etherType: number): PayloadKind | undefined {
  if (etherType === EtherType.ethernet) return 'ethernet';
  if (etherType === EtherType.ipv4) return 'ipv4';
  if (etherType === EtherType.ipv6) return 'ipv6';
  return etherType === EtherType.nsh ? 'nsh' : undefined;
}

function optionsLength(site: SiteSettings, remote: boolean): number {
  let length = remote ? OPTION_HEADER_LENGTH + REMOTE_PAIR_LENGTH : 0;
  for (const { data } of site.geneveOptions) length += OPTION_HEADER_LENGTH + data.length;
  return length;
}

function readOptions({ view, start }: Packet, arrival: Arrival, end: number): DropReason | undefined {
  for (let at = start + HEADER_LENGTH; at < end; ) {
    const next = at + geneve.optionLength(view, at);
    if (next > end) return 'malformed-tunnel';
    if (geneve.isOption(view, at, REMOTE_CHECKSUM_OPTION)) {
      const refusal = arrival.expectRemotePairs(at + OptionField.data, next, start);
      if (refusal) return refusal;
    } else if (isUnknownCritical(view, at, arrival.site) && arrival.refuses('unknown-critical-option')) {
      return 'unknown-critical-option';
    }
    at = next;
  }
  return undefined;
}

function isUnknownCritical(view: DataView, at: number, site: SiteSettings): boolean {
  if (!(view.getUint8(at + OptionField.type) & geneve.CRITICAL_TYPE)) return false;
  for (const known of site.geneveOptions) if (geneve.isOption(view, at, known)) return false;
  return true;
}
