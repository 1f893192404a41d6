// The engine's two halves for one connection: bytes in, bytes out, and no socket.

import type { Address } from '@underpass/codecs';
import { ip, PacketBuilder, Protocol, sameAddress, transport, udp } from '@underpass/codecs/wire';
import {
  Arena,
  adoptPacket,
  Batch,
  classify,
  DEFAULT_SETTINGS,
  Decapsulator,
  type DropReason,
  Encapsulator,
  type GteReceiver,
  type GueSettings,
  MAX_PACKET_LENGTH,
  Outer,
  type Packet,
  Tunnel,
} from '@underpass/dataplane';

export interface StreamOptions {
  /**
   * `network`, the default, sends whole IP packets, and `variant1` does so with no GUE header.
   * `transport` leaves out the IP header, which the receiver makes from the connection.
   */
  readonly flavour?: 'network' | 'variant1' | 'transport';
  /** The bytes in each message's length, 1 to 4. */
  readonly lengthSize?: number;
  /** Sends the GUE header once. Every packet must then need the same one. */
  readonly template?: boolean;
  /** Leaves unfinished checksums to the receiver. Receiving them is always on. */
  readonly rco?: boolean;
  /** The group identifier, 32 bits, of the messages that it sends and of those that it accepts. */
  readonly group?: number;
  /** 8, 16 or 32 bytes, sent and required. */
  readonly cookie?: Uint8Array;
  /** HMAC-SHA-256, sent and required. It covers the addresses, so it cannot cross a NAT; in a template it covers no payload. */
  readonly hmac?: { readonly keyId?: number; readonly key: Uint8Array };
  /** 16 or 32 bytes. Encrypts each payload with AES-GCM, and requires that of the peer. */
  readonly transformKey?: Uint8Array;
  /** A longer message from the peer closes the connection. 128 KiB if not given. */
  readonly maxMessageLength?: number;
}

export interface Datagram {
  readonly sourcePort: number;
  readonly destinationPort: number;
  readonly payload: Uint8Array;
}

export interface Received {
  readonly packet: Uint8Array;
  /** Set if the packet is UDP between the connection's own addresses, with no bad checksum. */
  readonly datagram: Datagram | undefined;
}

export interface Yield<Item> {
  readonly items: Item[];
  readonly drops: DropReason[];
}

/** Reading this much at a time bounds the arena's use, however short the messages are. */
const SLICE = 16 * 1024;
const ARENA_SIZE = 16 * 1024 * 1024;
/** What one connection's GUE fragments may hold. TCP needs none, but a peer may send them (section 3.7). */
const REASSEMBLY_BYTES = 256 * 1024;

/** Every connection shares these. No call leaves anything in them. */
let shared: { arena: Arena; batch: Batch; encapsulator: Encapsulator } | undefined;

function engine(): NonNullable<typeof shared> {
  if (shared) return shared;
  const arena = new Arena(ARENA_SIZE);
  shared = { arena, batch: new Batch(), encapsulator: new Encapsulator(arena) };
  return shared;
}

export class Stream {
  readonly #local: Address;
  readonly #remote: Address;
  readonly #datagrams: PacketBuilder;
  readonly #tunnel: Tunnel;
  readonly #decapsulator: Decapsulator;
  readonly #receiver: GteReceiver;

  constructor(local: Address, remote: Address, options: StreamOptions) {
    const { flavour, lengthSize, template, rco = false, maxMessageLength } = options;
    const site = { ...DEFAULT_SETTINGS, ...extensionsOf(options), planes: ['gte' as const], rco: true };
    this.#local = local;
    this.#remote = remote;
    this.#datagrams = new PacketBuilder({ source: local, destination: remote, protocol: Protocol.udp });
    this.#tunnel = new Tunnel({
      site,
      plane: 'gte',
      source: local,
      destination: remote,
      seed: 0,
      peerRco: rco,
      gte: { flavour, lengthSize, template, socket: true },
    });
    const outer = new Outer();
    outer.setAddresses(remote, local);
    outer.ttl = ip.DEFAULT_TTL;
    const decapsulator = new Decapsulator(engine().arena, site, { reassemblyBytes: REASSEMBLY_BYTES });
    decapsulator.anyEid = true;
    this.#decapsulator = decapsulator;
    this.#receiver = decapsulator.receiveStream(outer, maxMessageLength);
  }

  get unfinished(): number {
    return this.#receiver.unfinished;
  }

  /** The stream's next bytes, for an IP packet. */
  encode(bytes: Uint8Array): Yield<Uint8Array> {
    if (bytes.length > MAX_PACKET_LENGTH) return { items: [], drops: ['too-big'] };
    const packet = engine().arena.load(bytes, (bytes[0] ?? 0) >> 4 === 6 ? 'ipv6' : 'ipv4', 0);
    return this.#encode(packet, adoptPacket(packet));
  }

  /** The stream's next bytes, for a datagram between the connection's own addresses. */
  encodeDatagram({ sourcePort, destinationPort, payload }: Datagram): Yield<Uint8Array> {
    const { arena } = engine();
    const builder = this.#datagrams;
    if (payload.length + builder.headersLength > ip.MAX_LENGTH) return { items: [], drops: ['too-big'] };
    const packet = arena.load(payload, builder.kind, 0);
    builder.write(arena.view, packet.push(builder.headersLength), packet.end, {
      sourcePort,
      destinationPort,
    });
    packet.setPartial(packet.start + builder.ipLength, builder.checksumOffset);
    return this.#encode(packet, classify(packet));
  }

  /** `error` says why the connection must close. What came before it is still good. */
  decode(chunk: Uint8Array): Yield<Received> & { error: Error | undefined } {
    const { arena, batch } = engine();
    const result: Yield<Received> = { items: [], drops: this.abandonFragments(performance.now()) };
    let error: Error | undefined;
    for (let at = 0; at < chunk.length && !error; at += SLICE) {
      error = this.#receiver.read(arena.load(chunk.subarray(at, at + SLICE), 'ipv4', 0), batch);
      collect(result, (packet) => this.#received(packet));
    }
    return {
      items: result.items,
      drops: result.drops.concat(this.abandonFragments(performance.now())),
      error,
    };
  }

  /** A drop for each fragmented packet that has passed a limit by `now`, in milliseconds. */
  abandonFragments(now: number): DropReason[] {
    return Array<DropReason>(this.#decapsulator.advance(now)['gue-reassembly']).fill('gue-reassembly');
  }

  #encode(packet: Packet, isSound: boolean): Yield<Uint8Array> {
    const { batch, encapsulator } = engine();
    const isTransport = this.#tunnel.stream?.options.flavour === 'transport';
    let refusal = isSound ? this.#tunnel.refusal(packet) : 'malformed-packet';
    if (!refusal && isTransport && !isBetween(packet, this.#local, this.#remote))
      refusal = 'payload-not-carried';
    if (refusal) batch.judge(0, refusal);
    else encapsulator.encapsulate(packet, this.#tunnel, batch);
    encapsulator.replies.clear();
    return collect({ items: [], drops: [] }, (message) => message.bytes().slice());
  }

  #received(packet: Packet): Received {
    const { ip: layout, view, start } = packet;
    const bytes = packet.bytes().slice();
    const header = layout.transport;
    const isDatagram =
      layout.protocol === Protocol.udp &&
      transport.headerLength(view, layout) > 0 &&
      isBetween(packet, this.#remote, this.#local) &&
      (packet.checksum === 'unnecessary' || view.getUint16(header + udp.Field.checksum) === 0);
    if (!isDatagram) return { packet: bytes, datagram: undefined };
    const datagram = {
      sourcePort: view.getUint16(header + udp.Field.sourcePort),
      destinationPort: view.getUint16(header + udp.Field.destinationPort),
      payload: bytes.subarray(header + udp.HEADER_LENGTH - start, transport.coveredEnd(view, layout) - start),
    };
    return { packet: bytes, datagram };
  }
}

function extensionsOf(options: StreamOptions): { instance: number; gue: GueSettings } {
  const { flavour, group = 0, cookie, hmac, transformKey } = options;
  const keyId = hmac?.keyId ?? 0;
  const problems: [unknown, string][] = [
    [
      group !== group >>> 0 || keyId !== keyId >>> 0,
      'a GUE group or key id must be a whole number of 32 bits',
    ],
    [cookie && ![8, 16, 32].includes(cookie.length), 'a GUE cookie must be 8, 16 or 32 bytes'],
    [hmac?.key.length === 0, 'an HMAC key cannot be empty'],
    [transformKey && ![16, 32].includes(transformKey.length), 'a transform key must be 16 or 32 bytes'],
    [cookie && hmac, "a cookie and an HMAC share GUE's one security field, so only one can be used"],
    [
      flavour === 'variant1' && (group || cookie || hmac || transformKey),
      'variant 1 has no header for a group or a secret',
    ],
  ];
  for (const [holds, message] of problems) if (holds) throw new RangeError(message);
  const gue = { ...DEFAULT_SETTINGS.gue, cookie, hmac: hmac && { keyId, key: hmac.key }, transformKey };
  return { instance: group, gue };
}

function isBetween({ ip: layout, memory }: Packet, source: Address, destination: Address): boolean {
  const at = (offset: number): Address => memory.bytes.subarray(offset, offset + layout.addressLength);
  return sameAddress(at(layout.source), source) && sameAddress(at(layout.destination), destination);
}

/** Copies the shared batch out, and empties it and the arena. */
function collect<Item>(result: Yield<Item>, copy: (packet: Packet) => Item): Yield<Item> {
  const { arena, batch } = engine();
  for (const packet of batch.packets()) result.items.push(copy(packet));
  for (let index = 0; index < batch.verdictCount; index++) {
    const verdict = batch.verdictAt(index);
    if (verdict !== 'merged') result.drops.push(verdict);
  }
  batch.clear();
  arena.reset();
  return result;
}
