import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import type { Readable } from 'node:stream';
import { changeText, OUTCOMES } from '@underpass/analysis/compare';
import { Problem } from '@underpass/service-kit';
import type { ComparisonReport, FateList, FateQuery } from '../../api/comparisons.ts';
import { builtPath } from '../../built.ts';
import { type ResultFile, requireWhole } from '../../storage/result-file.ts';
import { findRows, RowFile, type RowFilter, type RowPlan, rowAt } from '../../storage/row-file.ts';
import type { Shelf, Stored } from '../../storage/shelf.ts';
import type { Capture } from '../captures/capture.ts';
import type { Ending, FateLine, Job } from './job.ts';

/** Of either capture. So many take about a gigabyte to compare. */
const MOST_PACKETS = 4_000_000;
const [NEWLINE, ZERO, BRACE] = [0x0a, 0x30, 0x7b];

function sideOf({ id, label, records }: Capture, field: string): ComparisonReport['sent'] {
  if (records.count <= MOST_PACKETS) return { id, name: label.name, packets: records.count };
  throw new Problem(
    413,
    `${field}: has over ${MOST_PACKETS} packets, the limit here; use underpass compare`,
    { field },
  );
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
    const ports = [...(sent.label.port ?? []), ...(received.label.port ?? [])];
    const ending = await sent.records.reading((sentPlan) =>
      received.records.reading((receivedPlan) => this.#compare(sentPlan, receivedPlan, ports)),
    );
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
        const [matches, changes]: FateLine = JSON.parse(bytes.toString());
        packets.push({
          index: number + 1,
          outcome: OUTCOMES[columns.readUInt8(0)] ?? 'missing',
          matches,
          changes: changes.map((change) => ({ ...change, text: changeText(change) })),
        });
      }
      return { ...page, packets };
    });
  }

  async #compare(sent: RowPlan, received: RowPlan, ports: Job['ports']): Promise<Ending> {
    const child = spawn(process.execPath, [builtPath('workbench/comparisons/process.js')], {
      stdio: ['pipe', 'pipe', 'inherit', sent.rows, sent.bytes, received.rows, received.bytes],
    });
    const job: Job = {
      sent: { ...sent, rows: 3, bytes: 4 },
      received: { ...received, rows: 5, bytes: 6 },
      ports,
      folder: this.#shelf.settings.folder,
    };
    // Whatever goes wrong, it shows as a missing last line.
    child.on('error', () => {});
    child.stdin?.on('error', () => {}).end(JSON.stringify(job));
    const stop = (): unknown => child.kill('SIGKILL');
    process.once('exit', stop);
    try {
      return (
        (child.stdout && (await this.#readLines(child.stdout))) ?? {
          error: 'its process ended, perhaps for want of memory',
        }
      );
    } finally {
      process.off('exit', stop);
      stop();
    }
  }

  async #readLines(lines: Readable): Promise<Ending | undefined> {
    const column = Buffer.alloc(1);
    let text = Buffer.alloc(0);
    for await (const chunk of lines) {
      text = Buffer.concat([text, chunk]);
      let start = 0;
      for (let end = text.indexOf(NEWLINE); end >= 0; start = end + 1, end = text.indexOf(NEWLINE, start)) {
        if (text[start] === BRACE) return JSON.parse(text.toString('utf8', start, end));
        column[0] = text.readUInt8(start) - ZERO;
        this.#fates.put(this.#fates.count, column, text.subarray(start + 1, end));
      }
      text = text.subarray(start);
      for (const file of this.files) await file.catchUp();
    }
    return undefined;
  }
}
