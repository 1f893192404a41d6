import { Meter, plainSum } from '@underpass/checksum';
import { Protocol, tcp } from '@underpass/codecs/wire';
import {
  Arena,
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

/** Takes a GUE header and its payload, with any template put back. The bytes are lent for the call. */
export type MessageListener = (bytes: Uint8Array, options: PacketOptions) => void;

/** Follows the GTE streams of a capture with the engine's follower, and gives out their messages unopened. */
export class GteStreams {
  readonly #listener: MessageListener;
  readonly #arrival = new Arrival(new Arena(), new Meter(), DEFAULT_SETTINGS, true);
  readonly #follower = new GteFollower(this.#arrival, (message) => this.#give(message));
  readonly #outer = new Outer();
  readonly #verdicts = new Batch();

  constructor(listener: MessageListener, { withControl = false } = {}) {
    this.#listener = listener;
    if (withControl) this.#follower.onControl = (message) => listener(message, { link: 'gue' });
  }

  /** Takes the packet last walked, if it is a whole GTE segment. Returns how many messages it showed to be lost. */
  read(outline: Outline): number {
    const data = outline.last;
    if (data.kind !== 'gte' || data.within !== 'packet' || !data.isWhole) return 0;
    const segment = outline.at(outline.count - 2);
    const bytes = new Uint8Array(outline.view.buffer, outline.view.byteOffset);
    this.#describeConnection(bytes, outline.view, segment);
    this.#follower.take(
      this.#arrival.arena.load(bytes.subarray(segment.start, segment.end), 'ipv4', 0),
      this.#verdicts,
    );
    return this.#settle();
  }

  /** Ends the capture, which gives out the messages that waited behind a gap. Returns how many were lost. */
  close(): number {
    this.#follower.closeAll(this.#verdicts);
    return this.#settle();
  }

  #describeConnection(bytes: Uint8Array, view: DataView, { ip, start }: Span): void {
    const outer = this.#outer;
    outer.version = ip.version;
    outer.addresses.set(bytes.subarray(ip.source, ip.source + 2 * ip.addressLength));
    outer.protocol = Protocol.tcp;
    outer.sourcePort = view.getUint16(start + tcp.Field.sourcePort);
    outer.port = view.getUint16(start + tcp.Field.destinationPort);
    this.#arrival.outer = outer;
  }

  #give(message: Packet): void {
    const { addressView, addressLength, sourcePort, port } = this.#arrival.outer;
    const addressSum = plainSum(addressView, 0, 2 * addressLength);
    this.#listener(message.bytes(), { link: 'gue', addressSum, ports: sourcePort + port, isSealed: true });
  }

  #settle(): number {
    const lost = this.#verdicts.verdictCount + this.#follower.takeCutOff();
    this.#verdicts.clear();
    this.#arrival.arena.reset();
    return lost;
  }
}
