// The message that carries a batch between services. docs/reference/fabric.md gives its layout.

import { FormatError } from '@underpass/codecs';
import { type Batch, DROP_REASONS, PLANE_NAMES, type PlaneName } from '@underpass/dataplane';
import { blockSize, Reader, textSize, Writer } from './binary.ts';
import {
  type Envelope,
  type Frame,
  type Message,
  newEnvelope,
  type PlaneUse,
  UNTIMED,
  type Verdict,
} from './envelope.ts';
import { checkPackets, packedSize, writePackets } from './packets.ts';
import { PARTITION_COUNT } from './routes.ts';
import { parseTrace } from './trace.ts';

const VERSION = 1;
const Flag = {
  directed: 0x01,
  recordWire: 0x02,
  probe: 0x04,
  control: 0x08,
  fromEndpoint: 0x10,
  toEndpoint: 0x20,
  held: 0x40,
  generation: 0x80,
} as const;
/** Version, flags, partition, the two planes, job, and the counts of the four lists. */
const FIXED_SIZE = 5 + 4 + 4 * 4;
const ID_SIZE = 4;
const PORT_SIZE = 2;
const HELD_SIZE = 2;
const GENERATION_SIZE = 4;
const NO_BYTES = new Uint8Array(0);

/** 0 stands for no plane. */
function planeNumber(plane: PlaneName | undefined): number {
  return plane === undefined ? 0 : PLANE_NAMES.indexOf(plane) + 1;
}

function planeNamed(number: number): PlaneName {
  const plane = PLANE_NAMES[number - 1];
  if (plane === undefined) throw new FormatError(`there is no plane ${number}`);
  return plane;
}

function readOptionalPlane(reader: Reader): PlaneName | undefined {
  const number = reader.u8();
  return number === 0 ? undefined : planeNamed(number);
}

function readPlaneUse(reader: Reader): PlaneUse {
  return { id: reader.u32(), plane: planeNamed(reader.u8()) };
}

function isVerdict(text: string): text is Verdict['reason'] {
  return text === 'merged' || Object.hasOwn(DROP_REASONS, text);
}

function readVerdict(reader: Reader): Verdict {
  const id = reader.u32();
  const reason = reader.text();
  if (!isVerdict(reason)) throw new FormatError('unknown verdict');
  return { id, reason };
}

export function framesSize(frames: readonly Frame[]): number {
  return frames.reduce((size, frame) => size + ID_SIZE + blockSize(frame.bytes.length), 0);
}

export function writeFrames(writer: Writer, frames: readonly Frame[]): void {
  writer.u32(frames.length);
  for (const frame of frames) {
    writer.u32(frame.id);
    writer.block(frame.bytes);
  }
}

export function readFrame(reader: Reader): Frame {
  return { id: reader.u32(), bytes: reader.block() };
}

function flagsOf(envelope: Envelope): number {
  const { directed, recordWire, probe, controlSource, fromEndpoint, toEndpoint, heldMs, generation } =
    envelope;
  return (
    (directed ? Flag.directed : 0) |
    (recordWire ? Flag.recordWire : 0) |
    (probe ? Flag.probe : 0) |
    (controlSource ? Flag.control : 0) |
    (fromEndpoint ? Flag.fromEndpoint : 0) |
    (toEndpoint ? Flag.toEndpoint : 0) |
    (heldMs > 0 ? Flag.held : 0) |
    (generation > 0 ? Flag.generation : 0)
  );
}

/** A new buffer, which shares nothing with the arguments. */
export function encodeMessage(envelope: Envelope, batch: Batch): Uint8Array {
  const { otherPlanes, verdicts, replies, wire, controlSource, heldMs, generation } = envelope;
  const texts = [envelope.replyTo, envelope.from, envelope.to];
  const trace = envelope.trace ? Buffer.from(JSON.stringify(envelope.trace)) : NO_BYTES;
  const writer = new Writer(
    FIXED_SIZE +
      texts.reduce((size, text) => size + textSize(text), 0) +
      otherPlanes.length * (ID_SIZE + 1) +
      verdicts.reduce((size, verdict) => size + ID_SIZE + textSize(verdict.reason), 0) +
      framesSize(replies) +
      framesSize(wire) +
      blockSize(trace.length) +
      (controlSource ? blockSize(controlSource.address.length) + PORT_SIZE : 0) +
      (heldMs > 0 ? HELD_SIZE : 0) +
      (generation > 0 ? GENERATION_SIZE : 0) +
      packedSize(batch),
  );
  writer.u8(VERSION);
  writer.u8(flagsOf(envelope));
  writer.u8(envelope.partition);
  writer.u32(envelope.job);
  for (const text of texts) writer.text(text);
  writer.u8(planeNumber(envelope.forcedPlane));
  writer.u8(planeNumber(envelope.plane));
  writer.u32(otherPlanes.length);
  for (const { id, plane } of otherPlanes) {
    writer.u32(id);
    writer.u8(planeNumber(plane));
  }
  writer.u32(verdicts.length);
  for (const { id, reason } of verdicts) {
    writer.u32(id);
    writer.text(reason);
  }
  writeFrames(writer, replies);
  writeFrames(writer, wire);
  writer.block(trace);
  if (controlSource) {
    writer.block(controlSource.address);
    writer.u16(controlSource.port);
  }
  if (heldMs > 0) writer.u16(Math.min(heldMs, UNTIMED));
  if (generation > 0) writer.u32(generation);
  writePackets(batch, writer.bytes.subarray(writer.at));
  return writer.bytes;
}

/** Counts what cannot be read, and gives undefined for it. */
export function decodeOrCount(bytes: Uint8Array, counters: { malformed: number }): Message | undefined {
  try {
    return decodeMessage(bytes);
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    counters.malformed++;
    return undefined;
  }
}

/** The result aliases `bytes`. Throws a FormatError if they are no message of this version. */
export function decodeMessage(bytes: Uint8Array): Message {
  const reader = new Reader(bytes);
  const version = reader.u8();
  if (version !== VERSION) throw new FormatError(`envelope version ${version} is not supported`);
  const flags = reader.u8();
  const partition = reader.u8();
  if (partition >= PARTITION_COUNT) throw new FormatError(`there is no partition ${partition}`);

  const envelope = newEnvelope({
    partition,
    directed: (flags & Flag.directed) !== 0,
    recordWire: (flags & Flag.recordWire) !== 0,
    probe: (flags & Flag.probe) !== 0,
    fromEndpoint: (flags & Flag.fromEndpoint) !== 0,
    toEndpoint: (flags & Flag.toEndpoint) !== 0,
    job: reader.u32(),
    replyTo: reader.text(),
    from: reader.text(),
    to: reader.text(),
    forcedPlane: readOptionalPlane(reader),
    plane: readOptionalPlane(reader),
    otherPlanes: reader.list(readPlaneUse),
    verdicts: reader.list(readVerdict),
    replies: reader.list(readFrame),
    wire: reader.list(readFrame),
    trace: parseTrace(reader.block()),
    controlSource: flags & Flag.control ? { address: reader.block(), port: reader.u16() } : undefined,
    heldMs: flags & Flag.held ? reader.u16() : 0,
    generation: flags & Flag.generation ? reader.u32() : 0,
  });
  const packets = bytes.subarray(bytes.length - reader.remaining);
  checkPackets(packets);
  return { envelope, packets };
}
