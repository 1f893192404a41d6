import { CaptureError } from './error.ts';
import type { Chunk, FormatReader } from './format.ts';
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
  SimplePacket,
} from './pcapng-layout.ts';
import { type CaptureRecord, checkRecordLength, type Precision } from './record.ts';

/** Blocks other than packets, such as TLS secrets, can be large. libpcap has the same limit. */
const MAX_BLOCK_LENGTH = 16 << 20;
const MAX_INTERFACES = 0x10000;
const RESOLUTION_IS_BINARY = 0x80;
const FLAGS_FCS_SHIFT = 5;

interface InterfaceDescription {
  readonly linkType: number;
  readonly snapLength: number;
  readonly fcsLength: number;
  readonly ticksPerSecond: number;
  readonly offsetSeconds: number;
}

/** The reader for a file that starts with the four bytes in `magic`, if it is a pcapng file. */
export function pcapngReaderFor(magic: DataView): FormatReader | undefined {
  return magic.getUint32(0) === BlockType.section ? new PcapngReader() : undefined;
}

class PcapngReader implements FormatReader {
  linkType: number | undefined;
  precision: Precision = 'microseconds';
  readonly headLength = Block.minLength;
  #littleEndian = true;
  #interfaces: InterfaceDescription[] = [];

  unitLength({ view }: Chunk, at: number): number {
    if (view.getUint32(at) === BlockType.section) this.#littleEndian = isLittleEndian(view, at);
    const length = view.getUint32(at + Block.length, this.#littleEndian);
    if (length < Block.minLength || length % 4 !== 0) throw damaged(`a block claims ${length} bytes`);
    if (length > MAX_BLOCK_LENGTH) {
      throw new CaptureError(`a pcapng block of ${length} bytes is over the limit of ${MAX_BLOCK_LENGTH}`);
    }
    return length;
  }

  read(chunk: Chunk, at: number, length: number): CaptureRecord | undefined {
    const { view } = chunk;
    const end = at + length - Block.trailerLength;
    if (view.getUint32(end, this.#littleEndian) !== length) throw damaged("a block's two lengths differ");

    const type = view.getUint32(at, this.#littleEndian);
    if (type === BlockType.enhancedPacket || type === BlockType.obsoletePacket) {
      return this.#readPacket(chunk, at, end, type);
    }
    if (type === BlockType.simplePacket) return this.#readSimplePacket(chunk, at, end);
    if (type === BlockType.section) this.#readSection(view, at, end);
    if (type === BlockType.interface) this.#readInterface(view, at, end);
    return undefined;
  }

  #readSection(view: DataView, at: number, end: number): void {
    if (at + Section.options > end) throw damaged('a section header is too short');
    const major = view.getUint16(at + Section.major, this.#littleEndian);
    if (major !== 1) throw new CaptureError(`pcapng version ${major} is not supported`);
    this.#interfaces = [];
  }

  #readInterface(view: DataView, at: number, end: number): void {
    const options = at + Interface.options;
    if (options > end) throw damaged('an interface description is too short');
    if (this.#interfaces.length === MAX_INTERFACES) {
      throw new CaptureError(`a pcapng section is over the limit of ${MAX_INTERFACES} interfaces`);
    }
    const resolution = this.#findOption(view, options, end, OptionCode.timeResolution, 1);
    const offset = this.#findOption(view, options, end, OptionCode.timeOffset, 8);
    const fcs = this.#findOption(view, options, end, OptionCode.fcsLength, 1);
    const description = {
      linkType: view.getUint16(at + Interface.linkType, this.#littleEndian),
      snapLength: view.getUint32(at + Interface.snapLength, this.#littleEndian),
      fcsLength: fcs < 0 ? 0 : fcsBytes(view.getUint8(fcs)),
      ticksPerSecond: resolution < 0 ? 1e6 : ticksPerSecond(view.getUint8(resolution)),
      offsetSeconds: offset < 0 ? 0 : Number(view.getBigInt64(offset, this.#littleEndian)),
    };
    this.#interfaces.push(description);
    this.linkType ??= description.linkType;
    if (1e6 % description.ticksPerSecond !== 0) this.precision = 'nanoseconds';
  }

  #readPacket(chunk: Chunk, at: number, end: number, type: number): CaptureRecord {
    const { view } = chunk;
    const littleEndian = this.#littleEndian;
    const start = at + Packet.bytes;
    if (start > end) throw damaged('a packet block is too short');
    const captured = view.getUint32(at + Packet.capturedLength, littleEndian);
    if (start + captured > end) throw damaged('a packet is longer than its block');
    checkRecordLength(captured);
    const { linkType, fcsLength, ticksPerSecond, offsetSeconds } = this.#interface(
      type === BlockType.obsoletePacket
        ? view.getUint16(at + Packet.interface, littleEndian)
        : view.getUint32(at + Packet.interface, littleEndian),
    );

    // Long division in two steps keeps the 64-bit count of ticks exact without a BigInt.
    const low = view.getUint32(at + Packet.timeLow, littleEndian);
    const upper = view.getUint32(at + Packet.timeHigh, littleEndian) * 0x10000 + (low >>> 16);
    const upperSeconds = Math.floor(upper / ticksPerSecond);
    const lower = (upper - upperSeconds * ticksPerSecond) * 0x10000 + (low & 0xffff);
    const lowerSeconds = Math.floor(lower / ticksPerSecond);

    const flagsAt = this.#findOption(view, start + padded(captured), end, OptionCode.packetFlags, 4);
    const flags = flagsAt < 0 ? 0 : view.getUint32(flagsAt, littleEndian);
    return {
      seconds: offsetSeconds + upperSeconds * 0x10000 + lowerSeconds,
      nanoseconds: Math.floor((lower - lowerSeconds * ticksPerSecond) * (1e9 / ticksPerSecond)),
      linkType,
      bytes: chunk.span(start, captured),
      originalLength: Math.max(captured, view.getUint32(at + Packet.originalLength, littleEndian)),
      fcsLength: (flags >>> FLAGS_FCS_SHIFT) & 0xf || fcsLength,
      direction: DIRECTIONS[flags & 3],
    };
  }

  #readSimplePacket(chunk: Chunk, at: number, end: number): CaptureRecord {
    const start = at + SimplePacket.bytes;
    if (start > end) throw damaged('a packet block is too short');
    const { linkType, fcsLength, snapLength } = this.#interface(0);
    const originalLength = chunk.view.getUint32(at + SimplePacket.originalLength, this.#littleEndian);
    const captured = Math.min(originalLength, snapLength || originalLength, end - start);
    checkRecordLength(captured);
    return {
      seconds: 0,
      nanoseconds: 0,
      linkType,
      bytes: chunk.span(start, captured),
      originalLength,
      fcsLength,
    };
  }

  #interface(index: number): InterfaceDescription {
    const description = this.#interfaces[index];
    if (!description) throw damaged(`a packet names interface ${index}, which was not described`);
    return description;
  }

  /** Where the value of the option with this code and length starts, or -1. */
  #findOption(view: DataView, start: number, end: number, code: number, length: number): number {
    for (let at = start; at + Option.value + length <= end; ) {
      const foundCode = view.getUint16(at, this.#littleEndian);
      const foundLength = view.getUint16(at + Option.length, this.#littleEndian);
      if (foundCode === OptionCode.end) break;
      if (foundCode === code && foundLength === length) return at + Option.value;
      at += Option.value + padded(foundLength);
    }
    return -1;
  }
}

function isLittleEndian(view: DataView, section: number): boolean {
  if (view.getUint32(section + Section.magic, true) === BYTE_ORDER_MAGIC) return true;
  if (view.getUint32(section + Section.magic) === BYTE_ORDER_MAGIC) return false;
  throw damaged('a section header has no byte-order mark');
}

function ticksPerSecond(resolution: number): number {
  return resolution & RESOLUTION_IS_BINARY ? 2 ** (resolution ^ RESOLUTION_IS_BINARY) : 10 ** resolution;
}

/** The draft counts this option in bits but gives 4 as its example, so both units are in use. */
function fcsBytes(value: number): number {
  return value < 8 ? value : value >> 3;
}

function damaged(cause: string): CaptureError {
  return new CaptureError(`the pcapng file is damaged: ${cause}`);
}
