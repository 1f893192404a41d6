import { randomUUID } from 'node:crypto';
import {
  type CaptureReader,
  type CaptureRecord,
  LinkType,
  type Precision,
  packetOf,
} from '@underpass/capture';
import { Batch, MAX_PACKET_LENGTH } from '@underpass/dataplane';
import { forEachPacket, PACKET_HEADER_SIZE } from '@underpass/fabric';
import { Adopter } from '@underpass/inspect';
import type { ReplayReport } from '../api/replays.ts';
import type { Route } from '../traffic/route.ts';
import { BATCH_BYTES, Sender } from '../traffic/sender.ts';
import { Counts } from '../traffic/tally.ts';
import type { Outcome } from '../traffic/ticket.ts';
import type { Traffic } from '../traffic/traffic.ts';
import type { StoredCapture } from './stored-capture.ts';

export const RESULT_NAMES = ['wire', 'delivered'] as const;
export type ResultName = (typeof RESULT_NAMES)[number];

/** The upload pauses while a result has this much waiting for the disk. */
const MOST_UNWRITTEN_BYTES = 2 * 1024 * 1024;

const adopter = new Adopter();

/** What the results need to know about an input record. */
interface Origin {
  readonly seconds: number;
  readonly nanoseconds: number;
  readonly linkType: number;
}

/** One capture's way through the testbed. */
export class Replay {
  readonly id = randomUUID();
  readonly results: Readonly<Record<ResultName, StoredCapture>>;
  precision: Precision = 'microseconds';
  finishedAt: Date | undefined;
  readonly #traffic: Traffic;
  readonly #route: Route;
  readonly #sender: Sender;
  readonly #skipped = new Counts();
  readonly #startedAt = new Date();
  #read = 0;
  #warnings: readonly string[] = [];

  constructor(traffic: Traffic, route: Route, newResult: () => StoredCapture) {
    this.#traffic = traffic;
    this.#route = route;
    this.#sender = new Sender(traffic, route);
    this.results = { wire: newResult(), delivered: newResult() };
  }

  /** Reads no faster than the testbed and the disk take the packets. Even if reading fails, all is settled. */
  async run(reader: CaptureReader): Promise<void> {
    try {
      for await (const records of reader) {
        for (let next = 0; next < records.length; ) {
          await this.#diskCatchesUp();
          while (!this.#sender.hasRoom()) await this.#sender.news();
          next = this.#sendFrom(records, next);
        }
      }
    } finally {
      await this.#sender.drained();
      await Promise.all(RESULT_NAMES.map((name) => this.results[name].finish()));
    }
    this.precision = reader.precision;
    this.#warnings = reader.warnings;
    this.finishedAt = new Date();
  }

  report(): Omit<ReplayReport, 'expiresAt'> {
    const { tally } = this.#sender;
    const { from, to, plane } = this.#route;
    const shortfalls = RESULT_NAMES.flatMap((name) => {
      const { shortfall } = this.results[name];
      return shortfall === undefined ? [] : [`${name}.pcap is cut short: ${shortfall}`];
    });
    return {
      id: this.id,
      state: this.finishedAt ? 'finished' : 'running',
      from,
      to,
      plane,
      read: this.#read,
      delivered: tally.delivered,
      dropped: tally.drops.toObject(),
      skipped: this.#skipped.toObject(),
      planes: tally.packetsByPlane.toObject(),
      warnings: [...this.#warnings, ...shortfalls],
      startedAt: this.#startedAt.toISOString(),
      seconds: (Number(this.finishedAt ?? Date.now()) - Number(this.#startedAt)) / 1000,
      results: { wire: this.#describe('wire'), delivered: this.#describe('delivered') },
    };
  }

  #describe(name: ResultName): ReplayReport['results'][ResultName] {
    const { packets, shortfall } = this.results[name];
    return { url: `/v1/replays/${this.id}/${name}.pcap`, packets, complete: shortfall === undefined };
  }

  async #diskCatchesUp(): Promise<void> {
    for (const name of RESULT_NAMES) {
      const { file } = this.results[name];
      if (file.pendingBytes > MOST_UNWRITTEN_BYTES) await file.written();
    }
  }

  /** Sends a batch's worth of records, and gives the index of the first that is left. */
  #sendFrom(records: readonly CaptureRecord[], first: number): number {
    const { arena } = this.#traffic;
    const lanes = new Map<number, { batch: Batch; origins: Origin[] }>();
    arena.reset();
    let next = first;
    for (let bytes = 0, record = records[next]; record && bytes < 2 * BATCH_BYTES; record = records[++next]) {
      const carried = packetOf(record);
      if (carried.kind === 'skipped' || carried.bytes.length > MAX_PACKET_LENGTH) {
        this.#skipped.add(carried.kind === 'skipped' ? carried.reason : 'too-large');
        continue;
      }
      const packet = arena.load(carried.bytes, carried.kind, 0);
      adopter.adopt(packet);
      bytes += PACKET_HEADER_SIZE + packet.length;

      const partition = this.#sender.partitionOf(packet);
      const lane = lanes.get(partition) ?? { batch: new Batch(), origins: [] };
      lanes.set(partition, lane);
      lane.batch.add(packet);
      const linkType = carried.kind === 'ethernet' ? LinkType.ethernet : LinkType.raw;
      lane.origins.push({ seconds: record.seconds, nanoseconds: record.nanoseconds, linkType });
    }
    this.#read += next - first;
    for (const [partition, { batch, origins }] of lanes) {
      this.#sender.send(batch, partition, (outcome) => this.#store(outcome, origins), { recordWire: true });
    }
    return next;
  }

  #store({ message, settles }: Outcome, origins: readonly Origin[]): void {
    if (message === undefined) return;
    const add = (name: ResultName, id: number, bytes: Uint8Array): void => {
      const origin = origins[id];
      if (origin === undefined || !settles(id)) return;
      const linkType = name === 'wire' ? LinkType.raw : origin.linkType;
      this.results[name].add({ seconds: origin.seconds, nanoseconds: origin.nanoseconds, linkType, bytes });
    };
    for (const { id, bytes } of message.envelope.wire) add('wire', id, bytes);
    forEachPacket(message.packets, (id, start, end) =>
      add('delivered', id, message.packets.subarray(start, end)),
    );
  }
}
