import { Meter, plainSum } from '@underpass/checksum';
import { ip as ipHeader, Protocol, tcp } from '@underpass/codecs/wire';
import {
  type Arena,
  Arrival,
  Batch,
  DEFAULT_SETTINGS,
  GteFollower,
  Outer,
  type Packet,
} from '@underpass/dataplane';
import type { Outline } from './walk/outline.ts';
import type { PacketOptions } from './walk/packet-options.ts';
import type { Span } from './walk/span.ts';

/** A GUE header and its payload, with any template put back. It lies in the arena, with headroom. */
export interface GteMessage {
  readonly packet: Packet;
  /** How to read it. */
  readonly options: PacketOptions;
  /** The connection that carried it. */
  readonly outer: Outer;
}

/** What one segment, or the end of the capture, brought out of the streams. */
export interface StreamProgress {
  readonly messages: readonly GteMessage[];
  /** How many runs of bytes made no sense as GTE. */
  readonly unreadable: number;
  /** How many messages were cut off by a gap, or by the end of their connection. */
  readonly cutOff: number;
}

/** Cuts the GTE streams of a capture into messages, with the engine's follower. The arena's owner resets it. */
export class GteStreams {
  readonly #arrival: Arrival;
  readonly #follower: GteFollower;
  readonly #outer = new Outer();
  readonly #verdicts = new Batch();
  readonly #messages: GteMessage[] = [];

  constructor(arena: Arena, { withControl = false } = {}) {
    this.#arrival = new Arrival(arena, new Meter(), DEFAULT_SETTINGS, true);
    this.#follower = new GteFollower(this.#arrival, (message) => this.#give(message));
    if (!withControl) return;
    this.#follower.onControl = (message) => {
      if (!arena.fits(1, message.length)) return;
      this.#messages.push({
        packet: arena.load(message, 'ipv4', 0),
        options: { link: 'gue' },
        outer: this.#outer,
      });
    };
  }

  /** Takes the packet last walked, if it is a whole GTE segment. */
  read(outline: Outline): StreamProgress | undefined {
    const data = outline.last;
    if (data.kind !== 'gte' || data.within !== 'packet' || !data.isWhole) return undefined;
    const segment = outline.at(outline.count - 2);
    const bytes = new Uint8Array(outline.view.buffer, outline.view.byteOffset);
    this.#describeConnection(bytes, outline.view, segment);
    this.#follower.take(
      this.#arrival.arena.load(bytes.subarray(segment.start, segment.end), 'ipv4', 0),
      this.#verdicts,
    );
    return this.#settle();
  }

  /** Ends the capture, which gives out the messages that waited behind a gap. */
  close(): StreamProgress {
    this.#follower.closeAll(this.#verdicts);
    return this.#settle();
  }

  #describeConnection(bytes: Uint8Array, view: DataView, { ip, start }: Span): void {
    const outer = this.#outer;
    outer.version = ip.version;
    outer.addresses.set(bytes.subarray(ip.source, ip.source + 2 * ip.addressLength));
    outer.ttl = ipHeader.ttl(view, ip.start);
    outer.protocol = Protocol.tcp;
    outer.sourcePort = view.getUint16(start + tcp.Field.sourcePort);
    outer.port = view.getUint16(start + tcp.Field.destinationPort);
    this.#arrival.outer = outer;
  }

  #give(packet: Packet): void {
    const { outer } = this.#arrival;
    const addressSum = plainSum(outer.addressView, 0, 2 * outer.addressLength);
    const ports = outer.sourcePort + outer.port;
    this.#messages.push({ packet, options: { link: 'gue', addressSum, ports, isSealed: true }, outer });
  }

  #settle(): StreamProgress {
    const unreadable = this.#verdicts.verdictCount;
    this.#verdicts.clear();
    return { messages: this.#messages.splice(0), unreadable, cutOff: this.#follower.takeCutOff() };
  }
}
