import { tcp } from '@underpass/codecs/wire';
import type { Arrival } from '../arrival.ts';
import type { Batch } from '../batch.ts';
import type { Packet } from '../packet.ts';
import { GteReceiver, type MessageHandler } from './receiver.ts';

/** `earlyBytes` is for all connections together. */
const FOLLOWER_LIMITS = {
  connections: 1024,
  earlySegments: 1024,
  earlyBytes: 16 * 1024 * 1024,
} as const;

interface EarlySegment {
  readonly sequence: number;
  readonly id: number;
  readonly bytes: Uint8Array;
  /** What the segment's checksum says that the bytes add up to. */
  readonly sum: number | undefined;
}

interface Connection {
  readonly receiver: GteReceiver;
  /** Whether the connection has closed on an error. */
  failed: boolean;
  next: number;
  /** Whether every byte since the SYN has been read, so that an error is the sender's own. */
  unbroken: boolean;
  /** Segments that a capture holds ahead of a gap, in order of sequence. */
  readonly early: EarlySegment[];
}

/**
 * Follows GTE connections through their TCP segments. After a gap that will not be filled, or with no
 * SYN, it takes the next segment to begin a message, as Underpass's own always do after a loss.
 */
export class GteFollower {
  /** Hears the control messages of connections that open after it is set. */
  onControl: GteReceiver['control'];
  /** Set when an endpoint cannot read a connection's bytes, so that its sender must open another. The caller clears it. */
  isBroken = false;
  readonly #arrival: Arrival;
  readonly #handle: MessageHandler;
  /** The least recently used comes first. */
  readonly #connections = new Map<string, Connection>();
  #earlyBytes = 0;
  #cutOff = 0;

  constructor(arrival: Arrival, handle: MessageHandler) {
    this.#arrival = arrival;
    this.#handle = handle;
  }

  /** How many messages were cut off by the end of their connection, or by a gap, since the last call. */
  takeCutOff(): number {
    const count = this.#cutOff;
    this.#cutOff = 0;
    return count;
  }

  /** `segment` starts at its verified TCP header, which `arrival.outer` describes. */
  take(segment: Packet, out: Batch): void {
    const { view, start } = segment;
    const flags = view.getUint8(start + tcp.Field.flags);
    const isSyn = (flags & tcp.Flag.syn) !== 0;
    const sequence = (view.getInt32(start + tcp.Field.sequence) + Number(isSyn)) | 0;
    const key = this.#arrival.outer.key();
    const known = this.#connections.get(key);
    segment.pull(tcp.headerLength(view, start, segment.end), this.#arrival.meter);
    if (!known && !isSyn && segment.length === 0) return;

    const connection = known && !isSyn ? known : this.#open(sequence, isSyn);
    if (known && isSyn) this.#close(key, known, out);
    this.#connections.delete(key);
    this.#connections.set(key, connection);
    if (segment.length > 0) this.#accept(connection, segment, sequence, out);

    // An emulated sender pushes at the end of each message, so a damaged length has put the stream out of step.
    if (flags & tcp.Flag.psh && !this.#arrival.observing && connection.receiver.unfinished > 0) {
      connection.receiver.skipMessage();
      connection.failed = true;
      this.isBroken = true;
      out.judge(segment.id, 'gte-stream');
    }
    // A finished connection is remembered, so that data which is sent again is known for what it is.
    if (flags & tcp.Flag.fin && ((sequence - connection.next) | 0) <= 0) this.#skipMessage(connection);
    if (flags & tcp.Flag.rst) this.#close(key, connection, out);
    for (const [oldestKey, oldest] of this.#connections) {
      if (this.#connections.size <= FOLLOWER_LIMITS.connections) break;
      this.#close(oldestKey, oldest, out);
    }
  }

  /** Ends every connection, reading what waited behind a gap. */
  closeAll(out: Batch): void {
    for (const [key, connection] of this.#connections) this.#close(key, connection, out);
  }

  #open(next: number, unbroken: boolean): Connection {
    const outer = this.#arrival.outer.copy();
    // One segment's markings say nothing about the packets in the stream.
    outer.trafficClass = 0;
    const receiver = new GteReceiver(outer, this.#arrival, this.#handle);
    receiver.control = this.onControl;
    return { receiver, failed: false, next, unbroken, early: [] };
  }

  #accept(connection: Connection, segment: Packet, sequence: number, out: Batch): void {
    const { early } = connection;
    const isEarly = ((sequence - connection.next) | 0) > 0;
    if (isEarly && this.#arrival.observing) {
      const position = early.findLastIndex((held) => ((sequence - held.sequence) | 0) >= 0) + 1;
      const sum = segment.checksum === 'complete' ? segment.sum : undefined;
      early.splice(position, 0, { sequence, id: segment.id, bytes: segment.bytes().slice(), sum });
      this.#earlyBytes += segment.length;
    } else {
      this.#read(connection, segment, sequence, out);
    }
    const isOverLimit = () =>
      early.length > FOLLOWER_LIMITS.earlySegments || this.#earlyBytes > FOLLOWER_LIMITS.earlyBytes;
    while (early[0] && (((early[0].sequence - connection.next) | 0) <= 0 || isOverLimit())) {
      this.#readEarly(connection, out);
    }
  }

  #readEarly(connection: Connection, out: Batch): void {
    const held = connection.early.shift();
    if (!held) return;
    const { arena } = this.#arrival;
    this.#earlyBytes -= held.bytes.length;
    if (!arena.fits(1, held.bytes.length)) {
      out.judge(held.id, 'queue-full');
      return;
    }
    const segment = arena.load(held.bytes, 'ipv4', held.id);
    if (held.sum !== undefined) segment.setComplete(held.sum);
    this.#read(connection, segment, held.sequence, out);
  }

  #read(connection: Connection, bytes: Packet, sequence: number, out: Batch): void {
    const repeated = (connection.next - sequence) | 0;
    if (repeated >= bytes.length) {
      // Only a capture holds retransmissions. At an endpoint this was overtaken, and never read.
      if (!this.#arrival.observing) out.judge(bytes.id, 'gte-stream');
      return;
    }
    if (repeated < 0) {
      this.#skipMessage(connection);
      connection.unbroken = false;
      connection.failed = false;
    }
    connection.next = (sequence + bytes.length) | 0;
    bytes.pull(Math.max(0, repeated), this.#arrival.meter);

    if (connection.failed) {
      this.isBroken = true;
      out.judge(bytes.id, 'gte-stream');
    } else if (connection.receiver.read(bytes, out)) {
      this.isBroken = true;
      connection.receiver.skipMessage();
      connection.failed = connection.unbroken;
    }
  }

  #skipMessage({ receiver }: Connection): void {
    if (receiver.unfinished > 0) this.#cutOff++;
    receiver.skipMessage();
  }

  #close(key: string, connection: Connection, out: Batch): void {
    while (connection.early.length > 0) this.#readEarly(connection, out);
    this.#skipMessage(connection);
    this.#connections.delete(key);
  }
}
