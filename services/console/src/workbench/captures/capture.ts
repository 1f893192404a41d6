import { randomUUID } from 'node:crypto';
import { setImmediate as breathe } from 'node:timers/promises';
import { Examiner, type Group, type TunnelNames } from '@underpass/analysis';
import { type CaptureRecord, LinkType, type Precision } from '@underpass/capture';
import type { Naming } from '@underpass/inspect';
import type { CaptureBrief, CaptureReport } from '../../api/captures.ts';
import { type ResultFile, requireWhole } from '../../storage/result-file.ts';
import { RowFile } from '../../storage/row-file.ts';
import type { Stored } from '../../storage/shelf.ts';
import { columnsOfRecord, RECORD_COLUMNS, recordsIn } from './record-file.ts';
import { ReportFile } from './report-file.ts';

/** Of the flows, or kinds of layer, that have one cause. */
const MOST_ROWS = 8;

/** A capture as it is read: from an upload, or from the disk again. */
export interface RecordSource extends AsyncIterable<readonly CaptureRecord[]> {
  readonly linkType: number | undefined;
  readonly precision: Precision;
  readonly warnings: readonly string[];
}

export interface CaptureLabel extends TunnelNames {
  readonly name?: string | undefined;
}

type Findings = Omit<CaptureReport, keyof CaptureBrief | 'outcomes'>;

function describeCause({ rows, hasMoreRows, ...group }: Group): CaptureReport['causes'][number] {
  return { ...group, rows: rows.slice(0, MOST_ROWS), hasMoreRows: hasMoreRows || rows.length > MOST_ROWS };
}

/** A capture that is judged as it comes, and kept on the disk with what was found. */
export class Capture implements Stored {
  readonly id: string;
  readonly label: CaptureLabel;
  readonly records: RowFile;
  readonly reports: ReportFile;
  readonly files: readonly ResultFile[];
  readonly naming: Naming;
  finishedAt: Date | undefined;
  findings: Findings = { conclusion: '', causes: [], planes: {}, flows: [], warnings: [] };
  readonly #startedAt = new Date();
  readonly #verdicts: Readonly<Record<string, number>>;
  /** It holds megabytes, so it goes once its work is done. */
  #examiner: Examiner | undefined;
  #format: Pick<RecordSource, 'linkType' | 'precision'> = {
    linkType: LinkType.raw,
    precision: 'microseconds',
  };

  constructor(newFile: () => ResultFile, label: CaptureLabel, id: string = randomUUID()) {
    this.id = id;
    this.label = label;
    this.records = new RowFile(newFile, RECORD_COLUMNS);
    this.reports = new ReportFile(newFile);
    this.files = [...this.records.files, ...this.reports.rows.files];
    this.#examiner = new Examiner({
      ...label,
      labels: true,
      onRevised: (report) => this.reports.put(report),
    });
    this.naming = this.#examiner.naming;
    this.#verdicts = this.#examiner.summary.verdicts;
  }

  async readAll(source: RecordSource): Promise<void> {
    for await (const records of source) {
      await this.add(records);
      requireWhole(this.files);
      // A packed file gives batch after batch without waiting for anything.
      await breathe();
    }
    await this.finish(source);
    requireWhole(this.files);
  }

  async add(records: readonly CaptureRecord[]): Promise<void> {
    for (const record of records) this.records.put(this.records.count, columnsOfRecord(record), record.bytes);
    for (const report of this.#examiner?.examine(records) ?? []) this.reports.put(report);
    for (const file of this.files) await file.catchUp();
  }

  async finish({ linkType, precision, warnings }: RecordSource): Promise<void> {
    const examiner = this.#examiner;
    if (examiner === undefined) return;
    this.#examiner = undefined;
    for (const report of examiner.finish(warnings)) this.reports.put(report);
    await Promise.all([this.records.finish(), this.reports.rows.finish()]);
    this.#format = { linkType, precision };
    this.findings = {
      conclusion: examiner.summary.conclusion(),
      causes: examiner.summary.groups().map(describeCause),
      planes: this.reports.planes.toObject(),
      flows: this.reports.flows.finish(),
      warnings: [...warnings],
    };
    this.finishedAt = new Date();
  }

  brief(): CaptureBrief {
    return {
      id: this.id,
      name: this.label.name,
      state: this.finishedAt ? 'finished' : 'running',
      packets: this.records.count,
      verdicts: Object.fromEntries(Object.entries(this.#verdicts).filter(([, count]) => count > 0)),
      startedAt: this.#startedAt.toISOString(),
    };
  }

  /** Its records again. A reader that has started reaches the end, even if the capture is removed meanwhile. */
  source(): RecordSource {
    const { records } = this;
    return {
      ...this.#format,
      warnings: this.findings.warnings,
      async *[Symbol.asyncIterator]() {
        const plan = await records.hold();
        try {
          yield* recordsIn(plan);
        } finally {
          await records.release();
        }
      },
    };
  }
}
