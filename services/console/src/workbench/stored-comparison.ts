import { randomUUID } from 'node:crypto';
import { changeText, OUTCOMES } from '@underpass/analysis/compare';
import { Problem } from '@underpass/service-kit';
import type { ComparisonReport, FateList, FateQuery } from '../api/comparisons.ts';
import { type ResultFile, requireWhole } from '../storage/result-file.ts';
import { findRows, RowFile, type RowFilter, rowAt } from '../storage/row-file.ts';
import type { Shelf, Stored } from '../storage/shelf.ts';
import type { Capture } from './captures/capture.ts';
import type { FateLine } from './jobs/job.ts';
import { runJob } from './jobs/run-job.ts';

/** Of either capture. So many take about a gigabyte to compare. */
const MOST_PACKETS = 4_000_000;
const ZERO = 0x30;

/** Refuses a capture that is too large for a job that matches two. */
export function requireMatchable({ records }: Capture, field: string): void {
  if (records.count <= MOST_PACKETS) return;
  throw new Problem(413, `${field}: has over ${MOST_PACKETS} packets, the limit here; use the command line`, {
    field,
  });
}

function sideOf(capture: Capture, field: string): ComparisonReport['sent'] {
  requireMatchable(capture, field);
  return { id: capture.id, name: capture.label.name, packets: capture.records.count };
}

/** Two stored captures, compared. It has a row for each sent packet, whose one column is its outcome. */
export class StoredComparison implements Stored {
  readonly id = randomUUID();
  readonly files: readonly ResultFile[];
  finishedAt: Date | undefined;
  report: ComparisonReport | undefined;
  readonly #shelf: Shelf;
  readonly #fates: RowFile;

  constructor(shelf: Shelf) {
    this.#shelf = shelf;
    this.#fates = new RowFile(() => shelf.newFile(), 1);
    this.files = this.#fates.files;
  }

  async run(sent: Capture, received: Capture): Promise<void> {
    const sides = { sent: sideOf(sent, 'sent'), received: sideOf(received, 'received') };
    const column = Buffer.alloc(1);
    const ending = await runJob('compare', [sent, received], this.#shelf.settings.folder, {
      take: (line) => {
        column[0] = line.readUInt8(0) - ZERO;
        this.#fates.put(this.#fates.count, column, line.subarray(1));
      },
      catchUp: async () => {
        for (const file of this.files) await file.catchUp();
      },
    });
    if ('error' in ending) throw new Problem(503, `the comparison failed: ${ending.error}`);
    await this.#fates.finish();
    requireWhole(this.files);
    const { summary, peakMegabytes } = ending;
    const changes = summary.changes.map(({ example, isUniform, ...counts }) => ({
      ...counts,
      text: changeText(example, isUniform),
    }));
    this.report = { id: this.id, ...summary, ...sides, changes, peakMegabytes };
    this.finishedAt = new Date();
  }

  list(query: FateQuery): Promise<FateList> {
    const filters: RowFilter[] = query.outcome
      ? [(rows, at) => OUTCOMES[rows.readUInt8(at)] === query.outcome]
      : [];
    return this.#fates.reading(async (plan) => {
      const { numbers, ...page } = await findRows(plan, query, filters);
      const packets: FateList['packets'] = [];
      for (const number of numbers) {
        const { columns, bytes } = await rowAt(plan, number);
        const [matches, changes, excuse]: FateLine = JSON.parse(bytes.toString());
        packets.push({
          index: number + 1,
          outcome: OUTCOMES[columns.readUInt8(0)] ?? 'missing',
          matches,
          excuse,
          changes: changes.map((change) => ({ ...change, text: changeText(change) })),
        });
      }
      return { ...page, packets };
    });
  }
}
