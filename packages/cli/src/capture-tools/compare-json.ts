// The lines of `compare --json`, written straight into bytes.

import { type Change, type Fate, OUTCOMES } from '@underpass/analysis/compare';
import { Text, writeNumber } from './ascii.ts';

const BATCH_LENGTH = 1 << 18;
/** More than a match takes, a change, or the rest of a line. The longest change has two tunnel headers in hex. */
const ROOM = { match: 12, change: 1 << 13, line: 128 } as const;
const MAX_REMEMBERED = 4096;

const BEFORE_INDEX = new Text('{"index":');
const AFTER_INDEX = new Map(OUTCOMES.map((each) => [each, new Text(`,"outcome":"${each}","matches":[`)]));
const COMMA = new Text(',');
const BEFORE_CHANGES = new Text('],"changes":[');
const BEFORE_TO = new Text(',"to":');
const CHANGE_END = new Text('}');
const LINE_END = new Text(']}\n');

type FieldChange = Extract<Change, { field: string }>;

export class FateLines {
  #view = new DataView(new ArrayBuffer(2 * BATCH_LENGTH));
  #length = 0;
  /** For a change of a number, the text before its values. A comparison has few. */
  readonly #openings: { readonly like: FieldChange; readonly text: Text }[] = [];
  /** The other changes mostly come again as the same objects. */
  readonly #texts = new Map<Change, Text>();
  readonly #endings = new Map<string, Text>();

  get isFull(): boolean {
    return this.#length >= BATCH_LENGTH;
  }

  /** The lines so far, which are valid until the next `add`. */
  take(): Uint8Array {
    const lines = new Uint8Array(this.#view.buffer, 0, this.#length);
    this.#length = 0;
    return lines;
  }

  add({ index, outcome, matches, changes, excuse }: Fate): void {
    const view = this.#withRoom(ROOM.line + ROOM.match * matches.length + ROOM.change * changes.length);
    let at = writeNumber(view, BEFORE_INDEX.write(view, this.#length), index);
    at = AFTER_INDEX.get(outcome)?.write(view, at) ?? at;
    for (const match of matches) at = COMMA.write(view, writeNumber(view, at, match));
    // The last comma of a list is written over.
    at = BEFORE_CHANGES.write(view, matches.length > 0 ? at - 1 : at);
    for (const change of changes) at = COMMA.write(view, this.#writeChange(view, at, change));
    this.#length = (excuse ? this.#endingFor(excuse) : LINE_END).write(
      view,
      changes.length > 0 ? at - 1 : at,
    );
  }

  #endingFor(excuse: string): Text {
    const text = this.#endings.get(excuse) ?? new Text(`],"excuse":"${excuse}"}\n`);
    this.#endings.set(excuse, text);
    return text;
  }

  #writeChange(view: DataView, start: number, change: Change): number {
    const isOfField = change.kind === 'field' || change.kind === 'completed';
    if (isOfField && typeof change.from === 'number' && typeof change.to === 'number') {
      const at = writeNumber(view, this.#openingOf(change).write(view, start), change.from);
      return CHANGE_END.write(view, writeNumber(view, BEFORE_TO.write(view, at), change.to));
    }
    let text = this.#texts.get(change);
    if (!text) {
      text = new Text(JSON.stringify(change));
      if (this.#texts.size === MAX_REMEMBERED) this.#texts.clear();
      this.#texts.set(change, text);
    }
    return text.write(view, start);
  }

  #openingOf(change: FieldChange): Text {
    const { kind, layer, field } = change;
    for (const { like, text } of this.#openings) {
      if (like.field === field && like.layer === layer && like.kind === kind) return text;
    }
    const text = new Text(`${JSON.stringify({ kind, layer, field }).slice(0, -1)},"from":`);
    this.#openings.push({ like: change, text });
    return text;
  }

  #withRoom(length: number): DataView {
    if (this.#length + length > this.#view.byteLength) {
      const larger = new Uint8Array(2 * (this.#length + length));
      larger.set(new Uint8Array(this.#view.buffer));
      this.#view = new DataView(larger.buffer);
    }
    return this.#view;
  }
}
