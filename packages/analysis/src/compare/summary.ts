import { counted } from '../wording.ts';
import type { Absences, Excuse } from './absences.ts';
import type { Change } from './change.ts';
import type { Directions } from './directions.ts';
import { type Fate, OUTCOMES, type Outcome } from './fates.ts';
import { flowText } from './flows.ts';
import { allRows, type Rows, rowsWhere } from './join.ts';
import type { Pair } from './pair.ts';
import { type Pattern, Patterns } from './patterns.ts';
import { Mark } from './reading.ts';
import { type Reordering, reorderingOf } from './reordering.ts';
import type { Side } from './side.ts';
import { Sizes } from './sizes.ts';
import { Ints } from './tables.ts';

/** The packets with one outcome other than `intact`. */
export interface OutcomeGroup {
  readonly outcome: Outcome;
  /** Set for missing packets that RECEIVED could not be expected to hold. They are no finding. */
  readonly excuse?: Excuse;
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
  /** The packets of RECEIVED that were sent back toward SENT's host, and are not in SENT. Indexes count in RECEIVED. */
  readonly lostBack: OutcomeGroup | undefined;
  readonly reordering: Reordering | undefined;
  readonly changes: readonly ChangeGroup[];
  /** Records of RECEIVED that are no packet of SENT. */
  readonly unmatched: number;
  /** Those of them that are neither lost nor excused. SENT should have shown them, or they are other traffic. */
  readonly unexplained: number;
  /** In seconds: how much later RECEIVED's timestamps typically are. It is the delay plus the clocks' difference. */
  readonly lag: number | undefined;
  /** What limits the comparison, as sentences. */
  readonly caveats: readonly string[];
  /** `faulty` if any packet was lost, damaged or left unfinished, and `unknown` if there was none to follow. */
  readonly verdict: 'clean' | 'faulty' | 'unknown';
  /** Whether either capture holds a tunnel's packets. */
  readonly hasTunnel: boolean;
}

const MAX_EXAMPLES = 10;
const MAX_FLOWS = 3;
const MEANINGS = {
  missing: 'Not in RECEIVED, or only in part.',
  damaged: 'Arrived with other bytes, or with a bad checksum.',
  unfinished:
    'Arrived still holding a checksum seed. That is harmless over a veth or virtio link. After a wire, XDP or AF_PACKET the receiver drops them: try "ethtool -K DEV tx off" on the sender.',
  back: "Sent back toward SENT's host, and not in SENT, or only in part. The packet numbers are those of RECEIVED.",
} as const;

/** Each completes "They ...". */
const EXCUSES: Readonly<Record<Excuse, Pick<Pattern, 'text' | 'hint'>>> = {
  'link-local': {
    text: 'are ARP, neighbour discovery or other traffic of one link',
    hint: 'No router forwards these, so that is normal unless a bridge or a layer 2 tunnel joins the two ends.',
  },
  'icmp-error': { text: 'are ICMP errors that came from somewhere between the two captures' },
  before: {
    text: 'were due before the first packet of RECEIVED',
    hint: 'That capture probably started late. If it was running by then, they were lost.',
  },
  after: {
    text: 'were due after the last packet of RECEIVED',
    hint: 'That capture probably ended early. If it was still running, they were lost.',
  },
  incoming: {
    text: "were on their way to SENT's host, and reached it",
    hint: 'RECEIVED dropped or filtered them, or something between the two captures sent them.',
  },
};
const EXCUSE_NAMES = Object.keys(EXCUSES) as Excuse[];
/** What a row of SENT can come to. The outcomes come first. */
const STATES: readonly (Outcome | Excuse)[] = [...OUTCOMES, ...EXCUSE_NAMES];

type Counting = { -readonly [Name in keyof ChangeGroup]: ChangeGroup[Name] };

/** Takes each fate in turn, and then sums them up. */
export class Summarizer {
  readonly #pair: Pair;
  readonly #directions: Directions;
  readonly #absencesOf: (side: Side) => Absences;
  /** For each row, 1 plus its place in `STATES`. Rows that are no record have 0. */
  readonly #outcomes: Uint8Array;
  readonly #changes: Counting[] = [];
  #cutShort = 0;

  constructor(pair: Pair, directions: Directions, absencesOf: (side: Side) => Absences) {
    this.#directions = directions;
    this.#absencesOf = absencesOf;
    this.#pair = pair;
    this.#outcomes = new Uint8Array(pair.sent.rows + 1);
  }

  add(row: number, { index, outcome, changes, excuse }: Fate): void {
    const { sent, received, links } = this.#pair;
    this.#outcomes[row] = outcome === 'intact' ? 1 : 1 + STATES.indexOf(excuse ?? outcome);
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
    const all = allRows(sent.rows);
    const counts = new Ints();
    for (const state of this.#outcomes) counts.add(state, 1);
    const countOf = (state: Outcome | Excuse): number => counts.get(1 + STATES.indexOf(state));
    const rowsOf = (...states: (Outcome | Excuse)[]): Rows => {
      const wanted = states.map((state) => 1 + STATES.indexOf(state));
      return rowsWhere(all, (row) => wanted.includes(this.#outcomes[row] ?? 0));
    };

    const groups: OutcomeGroup[] = [];
    for (const outcome of ['missing', 'damaged', 'unfinished'] as const) {
      if (countOf(outcome) === 0) continue;
      // What arrived unfinished was neither lost nor damaged, and on a veth it may be all that arrived.
      const others = outcome === 'unfinished' ? rowsOf('intact') : rowsOf('intact', 'unfinished');
      const absences = outcome === 'missing' ? this.#absencesOf(sent) : undefined;
      const rows = rowsOf(outcome);
      const patterns = new Patterns(sent, new Sizes(this.#pair, sent), rows, others, absences).find();
      groups.push({ outcome, meaning: MEANINGS[outcome], patterns, ...census(sent, rows) });
    }
    const { lostBack, unmatched, unexplained } = this.#ofReceived();
    const isFaulty = groups.length > 0 || lostBack !== undefined;
    for (const excuse of EXCUSE_NAMES.filter(countOf)) {
      const group = census(sent, rowsOf(excuse));
      const patterns = [{ packets: group.packets, first: group.examples[0] ?? 0, ...EXCUSES[excuse] }];
      groups.push({
        outcome: 'missing',
        excuse,
        meaning: 'Not in RECEIVED, and not counted as lost.',
        patterns,
        ...group,
      });
    }

    const [intact = 0, unfinished = 0, damaged = 0] = OUTCOMES.map(countOf);
    const missing = sent.records - intact - unfinished - damaged;
    return {
      sent: sent.records,
      received: received.records,
      outcomes: { intact, unfinished, damaged, missing },
      groups,
      lostBack,
      reordering: reorderingOf(this.#pair, this.#directions),
      changes: this.#changes.toSorted((a, b) => b.packets - a.packets),
      unmatched,
      unexplained,
      lag: clock.medianLag(),
      caveats: this.#caveats(missing),
      verdict: isFaulty ? 'faulty' : intact > 0 ? 'clean' : 'unknown',
      hasTunnel: sent.hasTunnel || received.hasTunnel,
    };
  }

  /** Sorts out the records of RECEIVED that SENT lacks. */
  #ofReceived(): Pick<ComparisonSummary, 'lostBack' | 'unmatched' | 'unexplained'> {
    const pair = this.#pair;
    const { received } = pair;
    const sizes = new Sizes(pair, received);
    const lost: number[] = [];
    let [unmatched, unexplained] = [0, 0];
    for (let row = 1; row <= received.rows; row++) {
      const isMatched = pair.isMatched(received, row);
      if (received.recordOf(row) === 0 || (isMatched && !sizes.isPartial(received.originalOf(row)))) continue;
      if (!isMatched) unmatched++;
      const absences = this.#absencesOf(received);
      const excuse = absences.excuseFor(row);
      if (!excuse && absences.wasSentBack(row)) lost.push(row);
      else if (!isMatched && (!excuse || excuse === 'incoming')) unexplained++;
    }
    if (lost.length === 0) return { lostBack: undefined, unmatched, unexplained };

    const rows = Int32Array.from(lost);
    const arrived = rowsWhere(
      allRows(received.rows),
      (row) => received.recordOf(row) !== 0 && pair.isMatched(received, row) && !sizes.isPartial(row),
    );
    const patterns = new Patterns(received, sizes, rows, arrived, this.#absencesOf(received)).find();
    const lostBack = {
      outcome: 'missing',
      meaning: MEANINGS.back,
      patterns,
      ...census(received, rows),
    } as const;
    return { lostBack, unmatched, unexplained };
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

/** Counts some records of a capture, and the flows that they belong to. */
function census(side: Side, rows: Rows): Pick<OutcomeGroup, 'packets' | 'examples' | 'flows' | 'flowCount'> {
  const [inGroup, inAll, firsts] = [new Ints(), new Ints(), [] as number[]];
  for (const row of rows) {
    if (inGroup.get(side.flowOf(row)) === 0) firsts.push(row);
    inGroup.add(side.flowOf(row), 1);
  }
  for (let row = 1; row <= side.rows; row++) if (side.recordOf(row)) inAll.add(side.flowOf(row), 1);
  const packetsOf = (row: number): number => inGroup.get(side.flowOf(row));
  const flows = firsts
    .sort((a, b) => packetsOf(b) - packetsOf(a))
    .slice(0, MAX_FLOWS)
    .map((row) => ({
      name: flowText(side.view, side.locate(row), side.shape(row), side.captured(row)),
      packets: packetsOf(row),
      of: inAll.get(side.flowOf(row)),
    }));
  const examples = Array.from(rows.subarray(0, MAX_EXAMPLES), (row) => side.recordOf(row));
  return { packets: rows.length, examples, flows, flowCount: firsts.length };
}

function hasSameValues(a: Change, b: Change): boolean {
  if ('from' in a && 'from' in b) return a.from === b.from && a.to === b.to;
  return JSON.stringify(a) === JSON.stringify(b);
}
