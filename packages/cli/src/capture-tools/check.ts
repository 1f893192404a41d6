import { crc32 } from 'node:zlib';
import { type CaptureRecord, LinkType } from '@underpass/capture';
import type { PlaneName } from '@underpass/dataplane';
import { ChecksumJudge, type Finding, GteStreams, verdictOf } from '@underpass/inspect';
import { reportFinding, warn } from '../exit.ts';
import { JsonLines } from './check-json.ts';
import { CheckSummary, findingLines } from './check-report.ts';
import { CaptureInput } from './input.ts';
import { CaptureOutput } from './output.ts';
import { inspectable } from './packet.ts';
import { writeTo } from './sink.ts';
import { warnOfBrokenStreams } from './wording.ts';

const FCS_LENGTH = 4;

export interface CheckOptions {
  readonly json?: boolean;
  readonly fix?: string;
  readonly as?: PlaneName;
}

export async function check(path: string, options: CheckOptions): Promise<void> {
  if (options.json && options.fix === '-') throw new Error('--json and --fix - cannot share standard output');
  const input = new CaptureInput(path, { printsToStandardOutput: true });
  const output = options.fix === undefined ? undefined : new CaptureOutput(options.fix, input);
  const report = options.fix === '-' ? process.stderr : process.stdout;
  // A reader that has seen enough of the report must not cost the user the fixed file.
  if (output && report === process.stdout) report.removeAllListeners('error').on('error', () => {});
  const print = (text: string | Uint8Array): Promise<void> =>
    writeTo(report, text).catch(output ? () => {} : undefined);

  const checker = new Checker(options, output);
  if (output) await output.writeAll((records) => print(checker.check(records)));
  else for await (const records of input.batches()) await print(checker.check(records));

  checker.finish();
  const summary = checker.summary.toText(options.fix);
  await (options.json ? writeTo(process.stderr, summary) : print(summary));
}

class Checker {
  readonly summary = new CheckSummary();
  readonly #options: CheckOptions;
  readonly #output: CaptureOutput | undefined;
  readonly #json: JsonLines | undefined;
  readonly #judge = new ChecksumJudge();
  readonly #messageJudge = new ChecksumJudge();
  readonly #streams = new GteStreams((bytes, options) => {
    this.#findings.push(...this.#messageJudge.judge(bytes, options));
    if (this.#messageJudge.completed()) this.summary.partialInStreams++;
  });
  #lost = 0;
  #findings: Finding[] = [];
  #index = 0;

  constructor(options: CheckOptions, output: CaptureOutput | undefined) {
    this.#options = options;
    this.#output = output;
    this.#json = options.json ? new JsonLines() : undefined;
  }

  /** Returns the lines to print, which are valid until the next call. */
  check(records: readonly CaptureRecord[]): string | Uint8Array {
    let text = '';
    for (const record of records) {
      const packet = inspectable(record, this.#options.as);
      this.#index++;
      this.#findings = this.#judge.judge(packet.bytes, packet);
      this.#lost += this.#streams.read(this.#judge.outline);
      this.#output?.add(this.#fixed(record, packet.start));
      text += this.#report(this.#findings);
    }
    return this.#json?.take() ?? text;
  }

  /** Messages that waited behind a missing segment belong to no one packet, but still count. */
  finish(): void {
    this.#findings = [];
    warnOfBrokenStreams(this.#lost + this.#streams.close());
    if (verdictOf(this.#findings) !== 'bad') return;
    warn('a GTE message that follows a missing segment has a bad checksum');
    this.summary.hasLateCorruption = true;
    reportFinding();
  }

  #report(findings: readonly Finding[]): string {
    const verdict = verdictOf(findings);
    this.summary.add(verdict, findings);
    if (verdict === 'bad') reportFinding();
    this.#json?.add(this.#index, verdict, findings);
    const isListed = !this.#json && verdict !== 'good' && this.summary.isListed(verdict);
    return isListed ? findingLines(this.#index, findings) : '';
  }

  #fixed(record: CaptureRecord, start: number): CaptureRecord {
    const completed = this.#judge.completed();
    if (!completed) return record;
    this.summary.fixed++;
    const bytes = record.bytes.slice();
    bytes.set(completed, start);
    if (record.linkType === LinkType.ethernet) keepFrameCheck(record.bytes, bytes);
    return { ...record, bytes };
  }
}

/** A frame that ended in a correct check sequence still does. */
function keepFrameCheck(before: Uint8Array, after: Uint8Array): void {
  const end = before.length - FCS_LENGTH;
  const view = new DataView(after.buffer);
  if (view.getUint32(end, true) === crc32(before.subarray(0, end))) {
    view.setUint32(end, crc32(after.subarray(0, end)), true);
  }
}
