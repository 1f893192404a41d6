import { FormatError } from '@underpass/codecs';
import type { Batch, ChecksumState, DropReason, Packet, PayloadKind, PlaneName } from '@underpass/dataplane';

export const PARTIES = ['senderHost', 'senderNic', 'box', 'receiverNic', 'receiverHost'] as const;
export type BytesSummed = Partial<Record<(typeof PARTIES)[number], number>>;

/** Offsets count from the packet's first byte, and `offset` from `start`. */
export interface ChecksumSnapshot {
  readonly state: ChecksumState;
  readonly start?: number;
  readonly offset?: number;
  readonly sum?: number;
  readonly verified?: number;
  readonly segmentSize?: number;
}

export interface PacketSnapshot {
  readonly hex: string;
  readonly kind: PayloadKind;
  readonly checksum: ChecksumSnapshot;
}

/** What a service says about one step of a packet's way. */
export interface HopReport {
  readonly service: string;
  readonly site: string;
  /** A word or two, such as "encapsulate" or "transmit offload". */
  readonly step: string;
  /** Plain sentences: what was done, and why. */
  readonly notes?: readonly string[];
  /** How far the meters advanced during this step. */
  readonly summed?: BytesSummed;
}

export interface Hop extends HopReport {
  /** How many pieces the packet is in after the step. */
  readonly count: number;
  /** The longest piece, if any is left. */
  readonly packet?: PacketSnapshot | undefined;
  readonly reason?: DropReason | undefined;
}

export interface Trace {
  negotiation?: { readonly offered: readonly PlaneName[]; readonly accepted: readonly PlaneName[] };
  readonly hops: Hop[];
}

function checksumSnapshot(packet: Packet): ChecksumSnapshot {
  const { checksum: state, segmentSize } = packet;
  const pointsAtField = state === 'partial' || state === 'deferred';
  return {
    state,
    ...(pointsAtField && { start: packet.checksumStart - packet.start, offset: packet.checksumOffset }),
    ...(state === 'complete' && { sum: packet.sum }),
    ...(state === 'unnecessary' && { verified: packet.verified }),
    ...(segmentSize > 0 && { segmentSize }),
  };
}

export function snapshotOf(packet: Packet): PacketSnapshot {
  const hex = Buffer.from(packet.bytes()).toString('hex');
  return { hex, kind: packet.kind, checksum: checksumSnapshot(packet) };
}

/** The first of equals. A GTE connection's handshake comes before the piece that holds the packet. */
function longestOf(batch: Batch): Packet {
  return batch.packets().reduce((longest, packet) => (packet.length > longest.length ? packet : longest));
}

function firstDrop(batch: Batch): DropReason | undefined {
  for (let index = 0; index < batch.verdictCount; index++) {
    const verdict = batch.verdictAt(index);
    if (verdict !== 'merged') return verdict;
  }
  return undefined;
}

/** Adds a hop that shows `batch` as the step left it. It does nothing unless the message is traced. */
export function recordHop(
  envelope: { readonly trace?: Trace | undefined },
  report: HopReport,
  batch: Batch,
): void {
  envelope.trace?.hops.push({
    ...report,
    count: batch.count,
    packet: batch.count > 0 ? snapshotOf(longestOf(batch)) : undefined,
    reason: firstDrop(batch),
  });
}

/** No bytes mean no trace. Only the outline is checked, as services merely add to it. */
export function parseTrace(bytes: Uint8Array): Trace | undefined {
  if (bytes.length === 0) return undefined;
  try {
    const trace: Trace = JSON.parse(Buffer.from(bytes).toString());
    if (Array.isArray(trace.hops)) return trace;
  } catch {
    // Reported below, with any other shape that is no trace.
  }
  throw new FormatError('the trace is not a list of hops');
}
