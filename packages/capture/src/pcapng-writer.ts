import type { Chunk } from './chunk.ts';
import type { FormatWriter } from './format.ts';
import {
  Block,
  BlockType,
  BYTE_ORDER_MAGIC,
  DIRECTIONS,
  Interface,
  Option,
  OptionCode,
  Packet,
  padded,
  Section,
} from './pcapng-layout.ts';
import { capturedLength, copyBytes, type NewRecord, SNAP_LENGTH } from './record.ts';

const NANOSECOND_RESOLUTION = 9;

/** Writes one section, in nanoseconds, and describes an interface for each kind of link as it appears. */
export class PcapngWriter implements FormatWriter {
  readonly #first: { readonly linkType: number; readonly fcsLength: number };
  readonly #interfaces = new Map<number, number>();

  constructor(linkType: number, fcsLength: number) {
    this.#first = { linkType, fcsLength };
  }

  writeHeader(chunk: Chunk, at: number): number {
    const { view } = chunk;
    view.setUint32(at + Section.magic, BYTE_ORDER_MAGIC, true);
    view.setUint16(at + Section.major, 1, true);
    view.setUint16(at + Section.minor, 0, true);
    view.setBigInt64(at + Section.length, -1n, true);
    const end = closeBlock(view, BlockType.section, at, at + Section.options);
    return this.#writeInterface(view, end, this.#first.linkType, this.#first.fcsLength);
  }

  writeRecord(chunk: Chunk, start: number, record: NewRecord): number {
    const { view } = chunk;
    const { linkType, fcsLength = 0, seconds, nanoseconds } = record;
    const known = this.#interfaces.get(interfaceKey(linkType, fcsLength));
    const at = known === undefined ? this.#writeInterface(view, start, linkType, fcsLength) : start;

    // The low word is exact in 32-bit arithmetic, and the rounding error of a double is far below the high one.
    const low = (Math.imul(seconds, 1e9) + nanoseconds) >>> 0;
    const high = Math.round((seconds * 1e9 + nanoseconds - low) / 2 ** 32);
    const captured = capturedLength(record);
    const end = at + Packet.bytes + padded(captured);
    view.setUint32(at + Packet.interface, known ?? this.#interfaces.size - 1, true);
    view.setUint32(at + Packet.timeHigh, high, true);
    view.setUint32(at + Packet.timeLow, low, true);
    view.setUint32(at + Packet.capturedLength, captured, true);
    view.setUint32(at + Packet.originalLength, record.originalLength ?? captured, true);
    copyBytes(record, chunk, at + Packet.bytes);
    // This zeroes the padding. What it writes past that is written over next.
    view.setUint32(at + Packet.bytes + captured, 0);
    if (!record.direction) return closeBlock(view, BlockType.enhancedPacket, at, end);
    const flagsEnd = writeOption(view, end, OptionCode.packetFlags, 4, DIRECTIONS.indexOf(record.direction));
    return closeBlock(view, BlockType.enhancedPacket, at, endOptions(view, flagsEnd));
  }

  #writeInterface(view: DataView, at: number, linkType: number, fcsLength: number): number {
    this.#interfaces.set(interfaceKey(linkType, fcsLength), this.#interfaces.size);
    view.setUint32(at + Interface.linkType, linkType, true);
    view.setUint32(at + Interface.snapLength, SNAP_LENGTH, true);
    let end = writeOption(view, at + Interface.options, OptionCode.timeResolution, 1, NANOSECOND_RESOLUTION);
    if (fcsLength > 0) end = writeOption(view, end, OptionCode.fcsLength, 1, fcsLength * 8);
    return closeBlock(view, BlockType.interface, at, endOptions(view, end));
  }
}

function interfaceKey(linkType: number, fcsLength: number): number {
  return (fcsLength << 16) | linkType;
}

function writeOption(view: DataView, at: number, code: number, length: 1 | 4, value: number): number {
  view.setUint16(at, code, true);
  view.setUint16(at + Option.length, length, true);
  view.setUint32(at + Option.value, value, true);
  return at + Option.value + padded(length);
}

function endOptions(view: DataView, at: number): number {
  view.setUint32(at, OptionCode.end);
  return at + Option.value;
}

function closeBlock(view: DataView, type: number, at: number, bodyEnd: number): number {
  const length = bodyEnd + Block.trailerLength - at;
  view.setUint32(at, type, true);
  view.setUint32(at + Block.length, length, true);
  view.setUint32(bodyEnd, length, true);
  return at + length;
}
