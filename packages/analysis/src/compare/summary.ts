import { counted } from '../wording.ts';
import type { Change } from './change.ts';
import { type Fate, OUTCOMES, type Outcome } from './fates.ts';
import { flowText } from './flows.ts';
import { allRows, type Rows, rowsWhere } from './join.ts';
import type { Pair } from './pair.ts';
import { type Pattern, Patterns } from './patterns.ts';
import { Mark } from './reading.ts';
import { Ints } from './tables.ts';

/** The packets with one outcome other than `intact`. */
export interface OutcomeGroup {
  readonly outcome: Outcome;
  readonly packets: number;
  readonly meaning: string;
  /** The indexes of the first few. */
  readonly examples: readonly number[];
  /** What they have in common. These may leave some packets unexplained. */
  readonly patterns: readonly Pattern[];
  /** The flows with most of them, and how many flows there are. */
  readonly flows: readonly { readonly name: string; readonly packets: number; readonly of: number }[];
  readonly flowCount: number;
}

/** The packets in which one thing changed. */
export interface ChangeGroup {
  readonly packets: number;
  readonly first: number;
  readonly example: Change;
  /** Whether all have the example's values. */
  readonly isUniform: boolean;
}

export interface ComparisonSummary {
  readonly sent: number;
  readonly received: number;
  readonly outcomes: Readonly<Record<Outcome, number>>;
  readonly groups: readonly OutcomeGroup[];
  readonly changes: readonly ChangeGroup[];
  /** Records of RECEIVED that are no packet of SENT. */
  readonly unmatched: number;
  /** In seconds: how much later RECEIVED's timestamps typically are. It is the delay plus the clocks' difference. */
  readonly lag: number | undefined;
  /** What limits the comparison, as sentences. */
  readonly caveats: readonly string[];
}

const MAX_EXAMPLES = 10;
const MAX_FLOWS = 3;
const MEANINGS = {
  missing: 'Not in RECEIVED, or only in part.',
  damaged: 'Arrived with other bytes, or with a bad checksum.',
  unfinished:
    'Arrived still holding a checksum seed. That is harmless over a veth or virtio link. After a wire, XDP or AF_PACKET the receiver drops them: try "ethtool -K DEV tx off" on the sender.',
} as const;

type Counting = { -readonly [Name in keyof ChangeGroup]: ChangeGroup[Name] };

/** Takes each fate in turn, and then sums them up. */
export class Summarizer {
  readonly #pair: Pair;
  /** For each row, 1 plus the place of its outcome. Rows that are no record have 0. */
  readonly #outcomes: Uint8Array;
  readonly #changes: Counting[] = [];
  #cutShort = 0;

  constructor(pair: Pair) {
    this.#pair = pair;
    this.#outcomes = new Uint8Array(pair.sent.rows + 1);
  }

  add(row: number, { index, outcome, changes }: Fate): void {
    const { sent, received, links } = this.#pair;
    this.#outcomes[row] = outcome === 'intact' ? 1 : 1 + OUTCOMES.indexOf(outcome);
    if (
      outcome === 'intact' &&
      (sent.has(row, Mark.cut) || received.has(links.received.get(links.first.get(row)), Mark.cut))
    )
      this.#cutShort++;
    for (const change of changes) {
      const group = this.#groupOf(change);
      if (!group) this.#changes.push({ packets: 1, first: index, example: change, isUniform: true });
      else group.packets++;
      if (group?.isUniform && group.example !== change)
        group.isUniform = hasSameValues(group.example, change);
    }
  }

  finish(): ComparisonSummary {
    const { sent, received, clock } = this.#pair;
    clock.update();
    const all = allRows(sent.rows);
    const [intact = all, ...others] = OUTCOMES.map((_, place) =>
      rowsWhere(all, (row) => this.#outcomes[row] === place + 1),
    );
    const [unfinished = all, damaged = all, missing = all] = others;
    // What arrived unfinished was neither lost nor damaged, and on a veth it may be all that arrived.
    const arrived =
      unfinished.length > 0
        ? rowsWhere(all, (row) => this.#outcomes[row] === 1 || this.#outcomes[row] === 2)
        : intact;
    const groups = [
      this.#group('missing', missing, arrived),
      this.#group('damaged', damaged, arrived),
      this.#group('unfinished', unfinished, intact),
    ];
    return {
      sent: sent.records,
      received: received.records,
      outcomes: {
        intact: intact.length,
        unfinished: unfinished.length,
        damaged: damaged.length,
        missing: missing.length,
      },
      groups: groups.filter(({ packets }) => packets > 0),
      changes: this.#changes.toSorted((a, b) => b.packets - a.packets),
      unmatched: this.#countUnmatched(),
      lag: clock.medianLag(),
      caveats: this.#caveats(missing.length),
    };
  }

  #groupOf(change: Change): Counting | undefined {
    const { kind, layer, field, when } = change as Partial<Record<string, unknown>>;
    for (const group of this.#changes) {
      const example = group.example as Partial<Record<string, unknown>>;
      if (
        example === change ||
        (example.kind === kind && example.field === field && example.layer === layer && example.when === when)
      )
        return group;
    }
    return undefined;
  }

  #group(outcome: keyof typeof MEANINGS, rows: Rows, others: Rows): OutcomeGroup {
    const { sent } = this.#pair;
    const [inGroup, inAll, examples] = [new Ints(), new Ints(), [] as number[]];
    for (const row of rows) {
      if (inGroup.get(sent.flow.get(row)) === 0) examples.push(row);
      inGroup.add(sent.flow.get(row), 1);
    }
    for (let row = 1; row <= sent.rows && rows.length > 0; row++)
      if (this.#outcomes[row]) inAll.add(sent.flow.get(row), 1);
    const packetsOf = (row: number): number => inGroup.get(sent.flow.get(row));
    const flows = examples
      .sort((a, b) => packetsOf(b) - packetsOf(a))
      .slice(0, MAX_FLOWS)
      .map((row) => ({
        name: flowText(sent.view, sent.locate(row), sent.shape(row), sent.captured(row)),
        packets: packetsOf(row),
        of: inAll.get(sent.flow.get(row)),
      }));
    return {
      outcome,
      packets: rows.length,
      meaning: MEANINGS[outcome],
      examples: Array.from(rows.subarray(0, MAX_EXAMPLES), (row) => sent.record.get(row)),
      patterns: new Patterns(this.#pair, rows, others, outcome === 'missing').find(),
      flows,
      flowCount: examples.length,
    };
  }

  #countUnmatched(): number {
    const { received, links, receivedEchoOf } = this.#pair;
    const isMatched = (row: number): boolean =>
      links.sentOf.get(receivedEchoOf.get(row) || row) !== 0 ||
      (received.wholes.isPart(row) && received.wholes.wholesOf(row).some(isMatched));
    let count = 0;
    for (let row = 1; row <= received.rows; row++) if (received.record.get(row) && !isMatched(row)) count++;
    return count;
  }

  #caveats(missing: number): string[] {
    const { sent, received, links } = this.#pair;
    const caveats = [];
    if (sent.records === 0) caveats.push('SENT has no packets, so nothing was compared.');
    if (missing > 0 && links.count === 0 && received.records > 0) {
      caveats.push(
        'No packet is in both captures. They may be of different traffic or times, or an encrypted tunnel or a proxy lies between them.',
      );
    }
    if (this.#cutShort > 0)
      caveats.push(
        `The snap length cut ${counted(this.#cutShort, 'intact packet')}, so damage in the rest of them would not show.`,
      );
    return caveats;
  }
}

function hasSameValues(a: Change, b: Change): boolean {
  if ('from' in a && 'from' in b) return a.from === b.from && a.to === b.to;
  return JSON.stringify(a) === JSON.stringify(b);
}
