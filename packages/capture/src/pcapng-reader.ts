import type { Chunk } from './chunk.ts';
import { CaptureError } from './error.ts';
import type { FormatReader } from './format.ts';
import {
  Block,
  BlockType,
  BYTE_ORDER_MAGIC,
  DIRECTIONS,
  Interface,
  OffloadFlag,
  Option,
  OptionCode,
  Packet,
  padded,
  Section,
  SimplePacket,
} from './pcapng-layout.ts';
import { checkRecordLength, type Offload, type Precision, type RecordCursor } from './record.ts';

/** Blocks other than packets, such as TLS secrets, can be large. libpcap has the same limit. */
export const MAX_BLOCK_LENGTH = 16 << 20;
const MAX_INTERFACES = 0x10000;
const MAX_NAME_LENGTH = 64;
const ANY_LENGTH = -1;
const RESOLUTION_IS_BINARY = 0x80;
const FLAGS_FCS_SHIFT = 5;

interface InterfaceDescription {
  /** It counts on through the sections, so no two interfaces of a file share one. */
  readonly number: number;
  readonly linkType: number;
  readonly snapLength: number;
  readonly fcsLength: number;
  readonly ticksPerSecond: number;
  readonly offsetSeconds: number;
}

/** The reader for a file that starts with the four bytes at `at`, if it is a pcapng file. */
export function pcapngReaderFor(view: DataView, at: number): FormatReader | undefined {
  return view.getUint32(at) === BlockType.section ? new PcapngReader() : undefined;
}

class PcapngReader implements FormatReader {
  linkType: number | undefined;
  precision: Precision = 'microseconds';
  readonly headLength = Block.minLength;
  readonly interfaceNames = new Map<number, string>();
  #described = 0;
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

  read(chunk: Chunk, at: number, length: number, record: RecordCursor): boolean {
    const { view } = chunk;
    const end = at + length - Block.trailerLength;
    if (view.getUint32(end, this.#littleEndian) !== length) throw damaged("a block's two lengths differ");

    const type = view.getUint32(at, this.#littleEndian);
    if (type === BlockType.enhancedPacket || type === BlockType.obsoletePacket) {
      this.#readPacket(view, at, end, type, record);
      return true;
    }
    if (type === BlockType.simplePacket) this.#readSimplePacket(view, at, end, record);
    if (type === BlockType.section) this.#readSection(view, at, end);
    if (type === BlockType.interface) this.#readInterface(chunk, at, end);
    return type === BlockType.simplePacket;
  }

  #readSection(view: DataView, at: number, end: number): void {
    if (at + Section.options > end) throw damaged('a section header is too short');
    const major = view.getUint16(at + Section.major, this.#littleEndian);
    if (major !== 1) throw new CaptureError(`pcapng version ${major} is not supported`);
    this.#interfaces = [];
  }

  #readInterface(chunk: Chunk, at: number, end: number): void {
    const { view } = chunk;
    const options = at + Interface.options;
    if (options > end) throw damaged('an interface description is too short');
    if (this.#interfaces.length === MAX_INTERFACES) {
      throw new CaptureError(`a pcapng section is over the limit of ${MAX_INTERFACES} interfaces`);
    }
    const resolution = this.#findOption(view, options, end, OptionCode.timeResolution, 1);
    const offset = this.#findOption(view, options, end, OptionCode.timeOffset, 8);
    const fcs = this.#findOption(view, options, end, OptionCode.fcsLength, 1);
    const description = {
      number: this.#described++,
      linkType: view.getUint16(at + Interface.linkType, this.#littleEndian),
      snapLength: view.getUint32(at + Interface.snapLength, this.#littleEndian),
      fcsLength: fcs < 0 ? 0 : fcsBytes(view.getUint8(fcs)),
      ticksPerSecond: resolution < 0 ? 1e6 : ticksPerSecond(view.getUint8(resolution)),
      offsetSeconds: offset < 0 ? 0 : Number(view.getBigInt64(offset, this.#littleEndian)),
    };
    this.#interfaces.push(description);
    this.linkType ??= description.linkType;
    if (1e6 % description.ticksPerSecond !== 0) this.precision = 'nanoseconds';

    const name = this.#findOption(view, options, end, OptionCode.interfaceName, ANY_LENGTH);
    if (name < 0 || this.interfaceNames.size === MAX_INTERFACES) return;
    const length = view.getUint16(name - Option.value + Option.length, this.#littleEndian);
    const text = Buffer.from(chunk.span(name, Math.min(length, MAX_NAME_LENGTH))).toString();
    this.interfaceNames.set(description.number, text.replace(/\p{C}/gu, ''));
  }

  #readPacket(view: DataView, at: number, end: number, type: number, record: RecordCursor): void {
    const littleEndian = this.#littleEndian;
    const start = at + Packet.bytes;
    if (start > end) throw damaged('a packet block is too short');
    const captured = view.getUint32(at + Packet.capturedLength, littleEndian);
    if (start + captured > end) throw damaged('a packet is longer than its block');
    checkRecordLength(captured);
    const { number, linkType, fcsLength, ticksPerSecond, offsetSeconds } = this.#interface(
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
    record.seconds = offsetSeconds + upperSeconds * 0x10000 + lowerSeconds;
    record.nanoseconds = Math.floor((lower - lowerSeconds * ticksPerSecond) * (1e9 / ticksPerSecond));
    record.linkType = linkType;
    record.start = start;
    record.limit = start + captured;
    record.originalLength = Math.max(captured, view.getUint32(at + Packet.originalLength, littleEndian));
    record.fcsLength = (flags >>> FLAGS_FCS_SHIFT) & 0xf || fcsLength;
    record.direction = DIRECTIONS[flags & 3];
    record.interface = number;
    record.offload = offloadIn(flags);
  }

  #readSimplePacket(view: DataView, at: number, end: number, record: RecordCursor): void {
    const start = at + SimplePacket.bytes;
    if (start > end) throw damaged('a packet block is too short');
    const { number, linkType, fcsLength, snapLength } = this.#interface(0);
    const originalLength = view.getUint32(at + SimplePacket.originalLength, this.#littleEndian);
    const captured = Math.min(originalLength, snapLength || originalLength, end - start);
    checkRecordLength(captured);
    record.seconds = 0;
    record.nanoseconds = 0;
    record.linkType = linkType;
    record.start = start;
    record.limit = start + captured;
    record.originalLength = originalLength;
    record.fcsLength = fcsLength;
    record.direction = undefined;
    record.interface = number;
    record.offload = undefined;
  }

  #interface(index: number): InterfaceDescription {
    const description = this.#interfaces[index];
    if (!description) throw damaged(`a packet names interface ${index}, which was not described`);
    return description;
  }

  /** Where the value of the option with this code and length starts, or -1. */
  #findOption(view: DataView, start: number, end: number, code: number, length: number): number {
    for (let at = start; at + Option.value <= end; ) {
      const foundCode = view.getUint16(at, this.#littleEndian);
      const foundLength = view.getUint16(at + Option.length, this.#littleEndian);
      if (foundCode === OptionCode.end || at + Option.value + foundLength > end) break;
      if (foundCode === code && (foundLength === length || length === ANY_LENGTH)) return at + Option.value;
      at += Option.value + padded(foundLength);
    }
    return -1;
  }
}

function offloadIn(flags: number): Offload | undefined {
  if (flags & OffloadFlag.checksumNotReady) return 'checksum-pending';
  if (flags & OffloadFlag.segmentation) return 'segmentation';
  return flags & OffloadFlag.checksumValid ? 'checksum-verified' : undefined;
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
