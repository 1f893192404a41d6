import { randomUUID } from 'node:crypto';
import { type CaptureRecord, LinkType, type Precision, packetOf } from '@underpass/capture';
import { adoptNested, Batch, MAX_PACKET_LENGTH } from '@underpass/dataplane';
import { forEachPacket, PACKET_HEADER_SIZE } from '@underpass/fabric';
import { Adopter } from '@underpass/inspect';
import type { ReplayReport } from '../../api/replays.ts';
import type { ResultFile } from '../../storage/result-file.ts';
import type { Stored } from '../../storage/shelf.ts';
import { Counts } from '../../tally.ts';
import { Capture, type CaptureLabel, type RecordSource } from '../../workbench/captures/capture.ts';
import { Outcomes } from '../../workbench/captures/outcomes.ts';
import type { Listing } from '../../workbench/captures/packets.ts';
import type { Route } from '../route.ts';
import { BATCH_BYTES, Sender } from '../sender.ts';
import type { Outcome } from '../ticket.ts';
import type { Traffic } from '../traffic.ts';
import { StoredCapture } from './stored-capture.ts';

export const RESULT_NAMES = ['wire', 'delivered'] as const;
export type ResultName = (typeof RESULT_NAMES)[number];

const adopter = new Adopter();

/** What the results need to know about an input record. */
interface Origin {
  /** From 0. */
  readonly number: number;
  readonly seconds: number;
  readonly nanoseconds: number;
  readonly linkType: number;
}

/** One capture's way through the testbed. */
export class Replay implements Stored {
  readonly id = randomUUID();
  readonly label: CaptureLabel;
  readonly results: Readonly<Record<ResultName, StoredCapture>>;
  precision: Precision = 'microseconds';
  finishedAt: Date | undefined;
  /** Its records, judged and kept, with what became of each. The results come first, so this may be given up. */
  listing: Listing | undefined;
  arrivedVerdicts: ReplayReport['arrivedVerdicts'];
  #whyUnlisted = 'too many replays were running';
  readonly #traffic: Traffic;
  readonly #route: Route;
  readonly #sender: Sender;
  readonly #skipped = new Counts();
  readonly #startedAt = new Date();
  #read = 0;
  #warnings: readonly string[] = [];

  constructor(
    traffic: Traffic,
    route: Route,
    newFile: () => ResultFile,
    label: CaptureLabel,
    isListed: boolean,
  ) {
    this.#traffic = traffic;
    this.#route = route;
    this.#sender = new Sender(traffic, route);
    this.results = { wire: new StoredCapture(newFile()), delivered: new StoredCapture(newFile()) };
    this.label = label;
    if (isListed) this.listing = { capture: new Capture(newFile, label, this.id), outcomes: new Outcomes() };
  }

  get files(): ResultFile[] {
    return [...RESULT_NAMES.map((name) => this.results[name].file), ...(this.listing?.capture.files ?? [])];
  }

  shrink(why = 'the limit on stored results was reached'): boolean {
    const files = this.listing?.capture.files;
    if (files === undefined) return false;
    this.listing = undefined;
    this.#whyUnlisted = why;
    for (const file of files) void file.close();
    return true;
  }

  /** Reads no faster than the testbed and the disk take the packets. Even if reading fails, all is settled. */
  async run(reader: RecordSource): Promise<void> {
    try {
      for await (const records of reader) {
        await this.listing?.capture.add(records);
        for (let next = 0; next < records.length; ) {
          for (const name of RESULT_NAMES) await this.results[name].file.catchUp();
          while (!this.#sender.hasRoom()) await this.#sender.news();
          next = this.#sendFrom(records, next);
        }
      }
    } finally {
      await this.#sender.drained();
      await Promise.all(RESULT_NAMES.map((name) => this.results[name].finish()));
    }
    await this.listing?.capture.finish(reader);
    const shortfall = this.listing?.capture.files.find((file) => file.shortfall)?.shortfall;
    if (shortfall) this.shrink(shortfall);
    this.precision = reader.precision;
    this.#warnings = reader.warnings;
    this.finishedAt = new Date();
  }

  report(): Omit<ReplayReport, 'expiresAt'> {
    const { tally } = this.#sender;
    const { from, to, plane } = this.#route;
    const shortfalls = RESULT_NAMES.flatMap((name) => {
      const { shortfall } = this.results[name].file;
      return shortfall === undefined ? [] : [`${name}.pcap is cut short: ${shortfall}`];
    });
    return {
      id: this.id,
      name: this.label.name,
      state: this.finishedAt ? 'finished' : 'running',
      from,
      to,
      plane,
      read: this.#read,
      delivered: tally.delivered,
      dropped: tally.drops.toObject(),
      skipped: this.#skipped.toObject(),
      planes: tally.packetsByPlane.toObject(),
      verdicts: this.listing?.capture.brief().verdicts,
      arrivedVerdicts: this.arrivedVerdicts,
      warnings: [
        ...this.#warnings,
        ...shortfalls,
        ...(this.listing ? [] : [`its packets are not listed: ${this.#whyUnlisted}`]),
      ],
      startedAt: this.#startedAt.toISOString(),
      seconds: (Number(this.finishedAt ?? Date.now()) - Number(this.#startedAt)) / 1000,
      results: { wire: this.#describe('wire'), delivered: this.#describe('delivered') },
    };
  }

  outcomeCounts(): Record<string, number> {
    const { delivered, dropped, skipped } = this.report();
    const counts = new Counts();
    for (const [name, count] of [{ delivered }, dropped, skipped].flatMap(Object.entries))
      if (count > 0) counts.add(name, count);
    return counts.toObject();
  }

  #describe(name: ResultName): ReplayReport['results'][ResultName] {
    const { packets, file } = this.results[name];
    return { url: `/v1/replays/${this.id}/${name}.pcap`, packets, complete: file.shortfall === undefined };
  }

  /** Sends a batch's worth of records, and gives the index of the first that is left. */
  #sendFrom(records: readonly CaptureRecord[], first: number): number {
    const { arena } = this.#traffic;
    const lanes = new Map<number, { batch: Batch; origins: Origin[] }>();
    arena.reset();
    let next = first;
    for (let bytes = 0, record = records[next]; record && bytes < 2 * BATCH_BYTES; record = records[++next]) {
      const number = this.#read + next - first;
      const carried = packetOf(record);
      if (carried.kind === 'skipped' || carried.bytes.length > MAX_PACKET_LENGTH) {
        const reason = carried.kind === 'skipped' ? carried.reason : 'too-large';
        this.#skipped.add(reason);
        this.listing?.outcomes?.fail(number, reason);
        continue;
      }
      const packet = arena.load(carried.bytes, carried.kind, 0);
      if (!adoptNested(packet)) adopter.adopt(packet);
      bytes += PACKET_HEADER_SIZE + packet.length;

      const partition = this.#sender.partitionOf(packet);
      const lane = lanes.get(partition) ?? { batch: new Batch(), origins: [] };
      lanes.set(partition, lane);
      lane.batch.add(packet);
      const linkType = carried.kind === 'ethernet' ? LinkType.ethernet : LinkType.raw;
      lane.origins.push({ number, seconds: record.seconds, nanoseconds: record.nanoseconds, linkType });
    }
    this.#read += next - first;
    for (const [partition, { batch, origins }] of lanes) {
      this.#sender.send(batch, partition, (outcome) => this.#store(outcome, origins), { recordWire: true });
    }
    return next;
  }

  #store({ message, settles, drops, droppedIds }: Outcome, origins: readonly Origin[]): void {
    for (const [at, reason] of drops.entries()) {
      const origin = origins[droppedIds[at] ?? -1];
      if (origin) this.listing?.outcomes?.fail(origin.number, reason);
    }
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
