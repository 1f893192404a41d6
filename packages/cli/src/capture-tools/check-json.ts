// The lines of `check --json`, written straight into bytes. Joining and encoding them as strings takes twice
// as long as judging the packets. No checksum's values need escaping.

import type { Report } from '@underpass/analysis';
import { CAUSES, type Cause, type Finding, type PacketVerdict } from '@underpass/inspect';

const ascii = (text: string): Uint8Array => Buffer.from(text, 'latin1');
const afterIndex = (verdict: PacketVerdict): Uint8Array => ascii(`,"verdict":"${verdict}","checksums":[`);

const BEFORE_INDEX = ascii('{"index":');
const AFTER_INDEX = {
  good: afterIndex('good'),
  bad: afterIndex('bad'),
  partial: afterIndex('partial'),
  malformed: afterIndex('malformed'),
  truncated: afterIndex('truncated'),
  unchecked: afterIndex('unchecked'),
};
const BEFORE_EXPECTED = ascii(',"expected":');
const NULL = ascii('null');
const COMMA = ascii(',');
const LINE_END = ascii(']}\n');
const ZERO = 0x30;
/** More than any one finding takes, or the rest of a line. */
const ROOM = 512;

/** The text on each side of a finding's two numbers. */
interface Surround {
  readonly before: Uint8Array;
  readonly after: Uint8Array;
}

export class JsonLines {
  #bytes = new Uint8Array(1 << 16);
  #length = 0;
  readonly #surrounds = new Map<string, Partial<Record<Cause, Surround>>>();

  /** The lines are valid until the next call. */
  of(reports: readonly Report[]): Uint8Array {
    this.#length = 0;
    for (const report of reports) this.#add(report);
    return this.#bytes.subarray(0, this.#length);
  }

  #add({ index, verdict, findings }: Report): void {
    this.#reserve(ROOM * (findings.length + 1));
    this.#text(BEFORE_INDEX);
    this.#number(index);
    this.#text(AFTER_INDEX[verdict]);
    let isFirst = true;
    let hasNotes = false;
    for (const finding of findings) {
      if (finding.detail !== undefined) {
        hasNotes = true;
        continue;
      }
      const { before, after } = this.#surroundOf(finding);
      if (!isFirst) this.#text(COMMA);
      isFirst = false;
      this.#text(before);
      this.#number(finding.found);
      this.#text(BEFORE_EXPECTED);
      this.#number(finding.expected);
      this.#text(after);
    }
    this.#text(hasNotes ? Buffer.from(`],"notes":${JSON.stringify(findings.flatMap(noteOf))}}\n`) : LINE_END);
  }

  #surroundOf({ layer, cause }: Finding): Surround {
    const byCause = this.#surrounds.get(layer) ?? {};
    const known = byCause[cause];
    if (known) return known;
    const { verdict, why } = CAUSES[cause];
    const before = ascii(`{"layer":"${layer}","verdict":"${verdict}","found":`);
    const surround = {
      before,
      after: ascii(verdict === 'good' ? '}' : `,"cause":"${cause}","reason":"${why}"}`),
    };
    this.#surrounds.set(layer, { ...byCause, [cause]: surround });
    return surround;
  }

  #reserve(length: number): void {
    if (this.#length + length <= this.#bytes.length) return;
    const larger = new Uint8Array(2 * (this.#length + length));
    larger.set(this.#bytes);
    this.#bytes = larger;
  }

  #text(text: Uint8Array): void {
    const bytes = this.#bytes;
    const at = this.#length;
    for (let index = 0; index < text.length; index++) bytes[at + index] = text[index] ?? 0;
    this.#length += text.length;
  }

  #number(value: number | null): void {
    if (value === null) {
      this.#text(NULL);
      return;
    }
    for (let power = 1; power === 1 || power <= value; power *= 10) this.#length++;
    let rest = value;
    for (let at = this.#length - 1; at === this.#length - 1 || rest > 0; at--) {
      const tens = Math.floor(rest / 10);
      this.#bytes[at] = ZERO + rest - 10 * tens;
      rest = tens;
    }
  }
}

function noteOf({ layer, cause, detail }: Finding): object[] {
  return detail === undefined ? [] : [{ layer, verdict: CAUSES[cause].verdict, cause, reason: detail }];
}
