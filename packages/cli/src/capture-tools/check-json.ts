// The lines of `check --json`, written straight into bytes. Joining and encoding them as strings takes twice
// as long as judging the packets. No checksum's values need escaping.

import type { Report } from '@underpass/analysis';
import { CAUSES, type Cause, type Finding, PACKET_VERDICTS } from '@underpass/inspect';
import { Text, writeNumber } from './ascii.ts';

/** More than any one checksum takes, or the rest of a line. */
const ROOM = 512;

const BEFORE_INDEX = new Text('{"index":');
const AFTER_INDEX = new Map(
  PACKET_VERDICTS.map((each) => [each, new Text(`,"verdict":"${each}","checksums":[`)]),
);
const AFTER_GOOD_INDEX = AFTER_INDEX.get('good') as Text;
const BEFORE_EXPECTED = new Text(',"expected":');
const LINE_END = new Text(']}\n');

/** The text on each side of a checksum's two numbers. It ends in a comma. */
interface Surround {
  readonly layer: string;
  readonly cause: Cause;
  readonly before: Text;
  readonly after: Text;
}

export class JsonLines {
  #bytes = Buffer.alloc(1 << 16);
  #view = new DataView(this.#bytes.buffer);
  #length = 0;
  /** A capture has few, and its usual ones come first. */
  readonly #surrounds: Surround[] = [];

  /** The lines are valid until the next call. */
  of(reports: readonly Report[]): Uint8Array {
    this.#length = 0;
    for (const report of reports) this.#add(report);
    return this.#bytes.subarray(0, this.#length);
  }

  #add({ index, verdict, findings }: Report): void {
    this.#reserve(ROOM * (findings.length + 1));
    const view = this.#view;
    let at = writeNumber(view, BEFORE_INDEX.write(view, this.#length), index);
    at = (verdict === 'good' ? AFTER_GOOD_INDEX : (AFTER_INDEX.get(verdict) as Text)).write(view, at);
    let notes = 0;
    for (const finding of findings) {
      if (finding.detail === undefined) at = this.#writeChecksum(finding, at);
      else notes++;
    }
    // The last checksum's comma is written over.
    if (notes < findings.length) at--;
    this.#length = notes === 0 ? LINE_END.write(view, at) : this.#writeNotes(findings, at);
  }

  #writeChecksum(finding: Finding, start: number): number {
    const view = this.#view;
    const { before, after } = this.#surroundOf(finding);
    const { found, expected } = finding;
    const digits = before.write(view, start);
    const afterDigits = writeNumber(view, digits, found);
    const at = BEFORE_EXPECTED.write(view, afterDigits);
    if (found !== expected || afterDigits - digits > 8)
      return after.write(view, writeNumber(view, at, expected));
    view.setFloat64(at, view.getFloat64(digits, true), true);
    return after.write(view, at + afterDigits - digits);
  }

  #writeNotes(findings: readonly Finding[], at: number): number {
    const notes = findings.flatMap(({ layer, cause, detail }) =>
      detail === undefined ? [] : [{ layer, verdict: CAUSES[cause].verdict, cause, reason: detail }],
    );
    return at + this.#bytes.write(`],"notes":${JSON.stringify(notes)}}\n`, at);
  }

  #surroundOf({ layer, cause }: Finding): Surround {
    for (const known of this.#surrounds) if (known.layer === layer && known.cause === cause) return known;
    const { verdict, why } = CAUSES[cause];
    const before = new Text(`{"layer":"${layer}","verdict":"${verdict}","found":`);
    const after = new Text(verdict === 'good' ? '},' : `,"cause":"${cause}","reason":"${why}"},`);
    const surround = { layer, cause, before, after };
    this.#surrounds.push(surround);
    return surround;
  }

  #reserve(length: number): void {
    if (this.#length + length <= this.#bytes.length) return;
    const larger = Buffer.alloc(2 * (this.#length + length));
    larger.set(this.#bytes);
    this.#bytes = larger;
    this.#view = new DataView(larger.buffer);
  }
}
