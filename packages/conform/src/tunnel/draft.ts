// A tunnel packet in parts. The engine makes a right one, a case changes it, and then it is put together.

import { finish, sum } from '@underpass/checksum';
import { compact, gre, ip as ipHeader, ipPacket, PacketBuilder, Protocol, udp } from '@underpass/codecs/wire';
import {
  Arena,
  adoptPacket,
  Batch,
  DEFAULT_SETTINGS,
  Encapsulator,
  type PayloadKind,
  type PlaneName,
  reopenChecksum,
  type SiteSettings,
  Tunnel,
} from '@underpass/dataplane';
import { versionOf, viewOf } from '../packets.ts';
import type { Target } from './target.ts';

export interface Draft {
  /** The outer source address, and straight after it the destination. */
  addresses: Buffer;
  trafficClass: number;
  ttl: number;
  sourcePort: number;
  checksum: 'good' | 'zero' | 'bad';
  /** Added to the outer UDP length. */
  lengthError: number;
  /** The tunnel's, with its options. */
  header: Buffer;
  /** A frame or an IP packet. */
  payload: Buffer;
}

export interface DraftOptions {
  readonly instance?: number | undefined;
  /** Leaves a TCP or UDP checksum to the receiver. */
  readonly rco?: boolean | undefined;
}

export const ARENA_SIZE = 4 << 20;
/** Its low byte is NVGRE's flow ID, which some peers take as part of the key. */
const SOURCE_PORT = 0xc000;

export function siteOf({ local, localPrefix }: Target): SiteSettings {
  return { ...DEFAULT_SETTINGS, rlocs: [local], compactPrefix: localPrefix, compact2Prefix: localPrefix };
}

export class Drafter {
  readonly #target: Target;
  readonly #arena = new Arena(ARENA_SIZE);
  readonly #encapsulator = new Encapsulator(this.#arena);

  constructor(target: Target) {
    this.#target = target;
  }

  /** On a plane that carries only frames, the engine gives an IP packet an Ethernet header of its own. */
  draft(inner: Buffer, kind: PayloadKind, { instance, rco = false }: DraftOptions = {}): Draft {
    const target = this.#target;
    const tunnel = new Tunnel({
      site: { ...siteOf(target), rco, greChecksum: rco },
      // A GTE message is what a GUE datagram holds.
      plane: target.plane.name === 'gte' ? 'gue' : target.plane.name,
      source: target.localPrefix?.address ?? target.local,
      destination: target.remotePrefix?.address ?? target.remote,
      seed: 0,
      instance: instance ?? target.instance,
      peerRco: rco,
      sourcePorts: [SOURCE_PORT],
    });
    const wire = this.#encapsulate(inner, kind, tunnel);
    const view = viewOf(wire);
    const transport = ipHeader.headerLength(tunnel.version);
    const isUdp = tunnel.plane.protocol === Protocol.udp;
    const start = transport + (isUdp ? udp.HEADER_LENGTH : 0);
    const form = compactFormOf(tunnel.plane.name);
    const end = form
      ? start + compact.lispHeaderLength(form)
      : wire.length - inner.length - tunnel.framing(kind);
    return {
      addresses: wire.subarray(ipHeader.addressesField(tunnel.version), transport),
      trafficClass: ipHeader.trafficClass(view, 0),
      ttl: ipHeader.ttl(view, 0),
      sourcePort: isUdp ? view.getUint16(transport + udp.Field.sourcePort) : 0,
      checksum: 'good',
      lengthError: 0,
      header: wire.subarray(start, end),
      payload: wire.subarray(end),
    };
  }

  #encapsulate(inner: Buffer, kind: PayloadKind, tunnel: Tunnel): Buffer {
    this.#arena.reset();
    const packet = this.#arena.load(inner, kind, 0);
    const out = new Batch();
    adoptPacket(packet);
    if (tunnel.rco) reopenChecksum(packet);
    // One that only happens to equal its seed must not be taken for one.
    else packet.checksum = 'final';
    this.#encapsulator.encapsulate(packet, tunnel, out);
    return Buffer.from(out.at(0).bytes());
  }
}

export function compactFormOf(plane: PlaneName): compact.Form | undefined {
  if (plane === 'lisp-compact') return 1;
  return plane === 'lisp-compact2' ? 2 : undefined;
}

/** From the outer IP header on. */
export function packetOf(draft: Draft, { plane, port }: Pick<Target, 'plane' | 'port'>): Buffer {
  const half = draft.addresses.length / 2;
  const ends = { source: draft.addresses.subarray(0, half), destination: draft.addresses.subarray(half) };
  const body = Buffer.concat([draft.header, draft.payload]);
  if (plane.protocol === Protocol.gre) return ipPacket(ends, Protocol.gre, sealedGre(body), draft);

  const { trafficClass, ttl, sourcePort } = draft;
  const builder = new PacketBuilder({ ...ends, protocol: Protocol.udp, trafficClass, ttl });
  const packet = Buffer.concat([Buffer.alloc(builder.headersLength), body]);
  builder.write(viewOf(packet), 0, packet.length, { sourcePort, destinationPort: port });
  const datagram = packet.subarray(builder.ipLength);
  datagram.writeUInt16BE(datagram.length + draft.lengthError, udp.Field.length);
  // With no checksum, only the length can be why a datagram is refused. IPv6 must have one.
  const omitsChecksum =
    draft.checksum === 'zero' || (draft.lengthError !== 0 && versionOf(ends.source) === 4);
  if (omitsChecksum) datagram.writeUInt16BE(0, udp.Field.checksum);
  else builder.seal(viewOf(packet), 0, packet.length);
  if (draft.checksum === 'bad') {
    datagram.writeUInt16BE(datagram.readUInt16BE(udp.Field.checksum) ^ 0x0110 || 1, udp.Field.checksum);
  }
  return packet;
}

function sealedGre(body: Buffer): Buffer {
  if (body.length >= gre.Field.remoteChecksum && body.readUInt16BE() & gre.Flag.checksum) {
    body.writeUInt16BE(0, gre.Field.checksum);
    body.writeUInt16BE(finish(sum(body)), gre.Field.checksum);
  }
  return body;
}
