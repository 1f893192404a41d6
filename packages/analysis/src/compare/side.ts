import { crc32 } from 'node:zlib';
import { ipv4, tcp, udp } from '@underpass/codecs/wire';
import type { Flows } from './flows.ts';
import { Mark, type Reading } from './reading.ts';
import type { Part, Shape, Shapes } from './shape.ts';
import { PacketStore, type Scratch } from './store.ts';
import { Floats, hashBytes, Ints } from './tables.ts';
import { Wholes } from './wholes.ts';

export const NO_ID = -1;
/** From here on, the native CRC repays the cost of calling it. */
const LONG_PAYLOAD = 192;
/** The bytes of an IPv6 fragment header that hold its offset and its flag. */
const FRAGMENT_WORD_FROM_END = 6;

/**
 * One capture, as a table. A row is a packet: a record, or what several records make up, such as a reassembled
 * datagram. Rows and records count from 1.
 */
export class Side {
  rows = 0;
  records = 0;
  /** The times of the earliest and latest records, in seconds after `epoch`. */
  start: number = Number.POSITIVE_INFINITY;
  end: number = Number.NEGATIVE_INFINITY;
  epoch = 0;
  /** How much of every payload, and of every transport header, the snap length left. */
  payloadReach: number = Number.POSITIVE_INFINITY;
  headerReach: number = Number.POSITIVE_INFINITY;
  /** How many values `viewpoint` takes. */
  viewpoints = 0;
  /** Whether one viewpoint may stand for several devices, as in the older cooked header. */
  isBlurred = false;
  hasTunnel = false;
  readonly store: PacketStore;
  readonly wholes: Wholes = new Wholes();

  readonly time: Floats = new Floats();
  readonly marks: Ints = new Ints();
  /** The addresses, protocol and ports of the core, as a number. */
  readonly flow: Ints = new Ints();
  /** The two addresses of the outermost IP header, as a number. It is 0 for a frame that is not IP. */
  readonly path: Ints = new Ints();
  /** The identification of an IPv4 core. */
  readonly id: Ints = new Ints();
  /** A hash of the transport header, less what a NAT changes. */
  readonly header: Ints = new Ints();
  /** A hash of the payload. */
  readonly content: Ints = new Ints();
  /** Of the payload, as it was on the wire. */
  readonly length: Ints = new Ints();
  /** Where the host saw it: on which device, in which direction, and how deep in tunnels. Viewpoints count from 0. */
  readonly viewpoint: Ints = new Ints();
  /** For a row that shows an earlier one again on another device: that one. Only it is matched. */
  readonly echoOf: Ints = new Ints();

  readonly #shapes: Shapes;
  readonly #flows: Flows;
  /** Where each row's bytes end in the store, which is where the next one's start. */
  readonly #placeAfter = new Floats();
  readonly #shape = new Ints();
  /** How many rows before each are no record. In most captures that is none, and the column takes no memory. */
  readonly #wholesBefore = new Ints();
  readonly #hasPath = new Ints();

  constructor(shapes: Shapes, flows: Flows, scratch: Scratch) {
    this.#shapes = shapes;
    this.#flows = flows;
    this.store = new PacketStore(scratch);
  }

  get view(): DataView {
    return this.store.view;
  }

  /** Keeps a packet's bytes and what `reading` found in them, and returns its row. */
  add(bytes: Uint8Array, reading: Reading): number {
    const row = ++this.rows;
    this.#placeAfter.set(row, this.store.append(bytes) + bytes.length);
    this.#shape.set(row, this.#shapes.numberOf(reading.parts, reading.count));
    const shape = this.shape(row);
    const { ip, transport, payload } = shape;
    const at = this.locate(row);
    const length = Math.max(0, reading.end - payload);
    const id = ip?.name === 'ipv4' ? this.view.getUint16(at + ip.start + ipv4.Field.identification) : NO_ID;
    if (reading.marks) this.marks.set(row, reading.marks);
    this.length.set(row, length);
    this.id.set(row, id);
    this.flow.set(row, this.#flows.numberOf(this.view, at, shape, reading.protocol, bytes.length));
    if (shape.outerIp) this.path.set(row, this.#flows.pathOf(this.view, at, shape.outerIp));
    this.hasTunnel ||= shape.depth > 0;
    this.#hasPath.set(this.path.get(row), 1);
    if (row !== this.records) this.#wholesBefore.set(row, row - this.records);
    this.#digest(row, at, shape, Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY);

    if (bytes.length >= payload + length) return row;
    this.payloadReach = Math.min(this.payloadReach, this.capturedPayload(row));
    if (transport && bytes.length < payload)
      this.headerReach = Math.min(this.headerReach, bytes.length - transport.start);
    return row;
  }

  /** Hashes no more of any row than both captures hold of all. */
  narrow(payloadReach: number, headerReach: number): void {
    if (payloadReach === Number.POSITIVE_INFINITY) return;
    this.payloadReach = payloadReach;
    this.headerReach = headerReach;
    for (let row = 1; row <= this.rows; row++) {
      if (this.length.get(row) > payloadReach || headerReach !== Number.POSITIVE_INFINITY)
        this.#digest(row, this.locate(row), this.shape(row), payloadReach, headerReach);
    }
  }

  /** Counts `length` more bytes as the row's transport header, and so as many fewer as its payload. */
  extendTransport(row: number, length: number): void {
    const { parts, transport } = this.shape(row);
    const longer = parts.map((part) => (part === transport ? { ...part, end: part.end + length } : part));
    this.#shape.set(row, this.#shapes.numberOf(longer, longer.length));
    this.length.add(row, -length);
  }

  /** The row's number in the capture, or 0 for a row that is made of others. */
  recordOf(row: number): number {
    return this.has(row, Mark.whole) ? 0 : row - this.#wholesBefore.get(row);
  }

  /** The row that first showed this packet, which is the row itself unless it is an echo. */
  originalOf(row: number): number {
    return this.echoOf.get(row) || row;
  }

  /** The flow as its addresses and ports have it, even if it was split. */
  flowOf(row: number): number {
    return this.#flows.baseOf(this.flow.get(row));
  }

  hasPath(path: number): boolean {
    return this.#hasPath.get(path) !== 0;
  }

  shape(row: number): Shape {
    return this.#shapes.at(this.#shape.get(row));
  }

  has(row: number, marks: number): boolean {
    return (this.marks.get(row) & marks) !== 0;
  }

  captured(row: number): number {
    return this.#placeAfter.get(row) - this.#placeAfter.get(row - 1);
  }

  /** Where the row's bytes are in `view`, until a few more rows have been located. */
  locate(row: number): number {
    return this.store.locate(this.#placeAfter.get(row - 1), this.captured(row));
  }

  capturedPayload(row: number): number {
    return Math.max(0, Math.min(this.length.get(row), this.captured(row) - this.shape(row).payload));
  }

  /** The length of the core's transport header and payload. It is known even where the header's own is not. */
  extent(row: number): number {
    const { transport } = this.shape(row);
    return this.length.get(row) + (transport ? transport.end - transport.start : 0);
  }

  /** The length of the outermost IP packet, or else of the frame. */
  size(row: number): number {
    const shape = this.shape(row);
    return shape.payload + this.length.get(row) - (shape.outerIp?.start ?? 0);
  }

  /** Whether it is a TCP segment with data, whose place in the stream is known. */
  isStreamData(row: number): boolean {
    return this.length.get(row) > 0 && !this.has(row, Mark.fragment) && this.hasSequence(row);
  }

  hasSequence(row: number): boolean {
    const { isTcp, transport } = this.shape(row);
    return isTcp && this.captured(row) >= (transport?.start ?? 0) + tcp.Field.acknowledgment;
  }

  isSyn(row: number): boolean {
    const { isTcp, transport } = this.shape(row);
    const field = (transport?.start ?? 0) + tcp.Field.flags;
    return (
      isTcp &&
      field < this.captured(row) &&
      (this.view.getUint8(this.locate(row) + field) & tcp.Flag.syn) !== 0
    );
  }

  /** Whether the snap length left nothing in the row that differs from one packet of its flow to the next, but an identification. */
  isBlind(row: number): boolean {
    return this.has(row, Mark.hidesHeaders) && this.header.get(row) === 0;
  }

  sequence(row: number): number {
    return this.view.getInt32(
      this.locate(row) + (this.shape(row).transport?.start ?? 0) + tcp.Field.sequence,
    );
  }

  /** A hash of a segment's acknowledgment and options, which cutting and merging keep, and resending seldom does. */
  stamp(row: number): number {
    const { start, end } = this.shape(row).transport as Part;
    const at = this.locate(row) + start;
    const acknowledgment =
      this.headerReach < tcp.Field.dataOffset ? 0 : this.view.getInt32(at + tcp.Field.acknowledgment);
    return hashBytes(
      this.view,
      at + tcp.HEADER_LENGTH,
      at + Math.min(end - start, this.headerReach),
      acknowledgment,
    );
  }

  /** A hash of the first `length` bytes of the payload, or as many as every row has. */
  opening(row: number, length: number): number {
    const start = this.locate(row) + this.shape(row).payload;
    return hashBytes(
      this.view,
      start,
      start + Math.min(length, this.payloadReach, this.capturedPayload(row)),
    );
  }

  #digest(row: number, at: number, shape: Shape, payloadReach: number, headerReach: number): void {
    const { view } = this;
    const { ip, transport } = shape;
    const start = at + shape.payload;
    const length = Math.min(payloadReach, this.capturedPayload(row));
    const isLong = length >= LONG_PAYLOAD;
    const content = isLong
      ? crc32(new Uint8Array(view.buffer, start, length))
      : hashBytes(view, start, start + length);
    this.content.set(row, content);
    if (transport) {
      const held = Math.min(transport.end, this.captured(row)) - transport.start;
      this.header.set(row, headerHash(view, at + transport.start, transport, Math.min(held, headerReach)));
    } else if (ip && this.has(row, Mark.fragment)) {
      const word = ip.name === 'ipv4' ? ip.start + ipv4.Field.fragment : ip.end - FRAGMENT_WORD_FROM_END;
      this.header.set(row, view.getUint16(at + word));
    }
  }
}

/** `length` bytes of the header, which is at `at`, may be read. */
function headerHash(view: DataView, at: number, { name }: Part, length: number): number {
  if (length < udp.HEADER_LENGTH || name === 'udp') return 0;
  if (name === 'sctp') return view.getInt32(at + 4);
  // ICMP's type and code, and an echo's sequence number.
  if (name !== 'tcp') return (view.getUint16(at) << 16) | view.getUint16(at + 6);
  const fixed = hashBytes(view, at + tcp.Field.sequence, at + Math.min(length, tcp.Field.checksum));
  // Routers rewrite the options of a SYN.
  if (length <= tcp.HEADER_LENGTH || view.getUint8(at + tcp.Field.flags) & tcp.Flag.syn) return fixed;
  return hashBytes(view, at + tcp.HEADER_LENGTH, at + length, fixed);
}
