// What became of each sent packet, given the links.

import { MAX_RECORD_LENGTH } from '@underpass/capture';
import type { Absences, Excuse } from './absences.ts';
import type { Change } from './change.ts';
import type { Directions } from './directions.ts';
import { HeaderChanges } from './header-changes.ts';
import { LinkKind } from './links.ts';
import { lookalikeSpan, type Pair, type PayloadSpan, spanOf } from './pair.ts';
import { Mark, UNSOUND } from './reading.ts';
import type { Side } from './side.ts';
import { Soundness } from './soundness.ts';

/** From the best. */
export const OUTCOMES = ['intact', 'unfinished', 'damaged', 'missing'] as const;
export type Outcome = (typeof OUTCOMES)[number];

export interface Fate {
  /** Of the record in SENT, from 1. */
  readonly index: number;
  outcome: Outcome;
  /** The records of RECEIVED that hold it, or any part of it. */
  matches: number[];
  changes: Change[];
  /** For a missing packet: why RECEIVED could not be expected to hold it. Without this, it was lost. */
  excuse?: Excuse;
}

const CUT: Change = { kind: 'cut' };
const MERGED: Change = { kind: 'merged' };
const FRAGMENTED: Change = { kind: 'fragmented' };
const REASSEMBLED: Change = { kind: 'reassembled' };
const DUPLICATED: Change = { kind: 'duplicated' };

const IN_FRAGMENTS = Mark.fragment | Mark.reassembled;

/** What the links of one sent row add up to. */
class Arrivals {
  /** The received row whose headers are shown: the first, or one that is unsound. */
  row = 0;
  kind: number = LinkKind.whole;
  isUnsound = false;
  /** How many links hold only a part of the payload, and how much of it they hold. */
  pieces = 0;
  bytes = 0;
  wrongBytes = 0;
  firstWrong: number = MAX_RECORD_LENGTH;
  isMerged = false;
  isRepeated = false;
}

export class Fates {
  readonly #pair: Pair;
  readonly #absences: () => Absences;
  readonly #headers: HeaderChanges;
  readonly #soundness: Soundness;
  /** The fragments of a datagram all ask for its fate. */
  #lastWhole = { row: 0, fate: missing(0) };

  constructor(pair: Pair, directions: Directions, absences: () => Absences) {
    this.#absences = absences;
    this.#pair = pair;
    this.#headers = new HeaderChanges(pair);
    this.#soundness = new Soundness(pair, directions);
  }

  of(row: number): Fate {
    const fate = this.#ofRow(row);
    const excuse = fate.outcome === 'missing' && this.#absences().excuseFor(row);
    if (excuse) fate.excuse = excuse;
    return fate;
  }

  #ofRow(row: number): Fate {
    const { sent } = this.#pair;
    const own = this.#ofLinks(row);
    if (!sent.wholes.isPart(row)) return own;
    const isFragment = sent.has(row, Mark.fragment);
    if (own.outcome !== 'missing' && !isFragment) return own;

    const wholes = sent.wholes.wholesOf(row).map((whole) => this.#ofWhole(whole));
    const outcome = wholes.map((fate) => fate.outcome).reduce(worse);
    const changes = [...new Set(wholes.flatMap((fate) => fate.changes))];
    if (own.outcome === 'missing') {
      const hasArrived = outcome !== 'missing';
      return {
        ...own,
        outcome,
        matches: hasArrived ? sorted(wholes.flatMap((fate) => fate.matches)) : [],
        changes: hasArrived ? changes : [],
      };
    }
    // A fragment that arrived shares only a fault that no one fragment shows: that of the checksum over all.
    const isShared =
      outcome !== 'missing' && outcome !== 'intact' && changes.every(({ kind }) => kind !== 'payload');
    return isShared ? { ...own, outcome: worse(own.outcome, outcome), changes } : own;
  }

  #ofWhole(row: number): Fate {
    if (this.#lastWhole.row !== row) {
      const fate = this.#ofRow(row);
      this.#lastWhole = { row, fate };
    }
    return this.#lastWhole.fate;
  }

  #ofLinks(row: number): Fate {
    const { sent, links } = this.#pair;
    const fate = missing(sent.recordOf(row));
    const newest = links.first.get(sent.originalOf(row));
    if (newest === 0) return fate;
    fate.outcome = 'intact';
    const arrivals = new Arrivals();
    for (let link = newest; link; link = links.next.get(link)) this.#takeLink(row, link, arrivals, fate);
    if (fate.matches.length > 1) fate.matches = sorted(fate.matches);
    this.#describeChanges(row, arrivals, fate.changes);
    this.#describeHarm(row, arrivals, fate);
    return fate;
  }

  #takeLink(row: number, link: number, arrivals: Arrivals, fate: Fate): void {
    const { sent, received, links } = this.#pair;
    const arrival = links.received.get(link);
    const kind = links.kind.get(link);
    this.#addRecords(arrival, fate.matches);
    arrivals.isRepeated ||= kind === LinkKind.repeat;
    if (kind === LinkKind.repeat || kind === LinkKind.view) return;
    const isPiece = kind === LinkKind.piece || kind === LinkKind.blind;
    const length = isPiece ? links.length.get(link) : received.length.get(arrival);
    if (isPiece || kind === LinkKind.shard) {
      arrivals.pieces++;
      arrivals.bytes += length;
      arrivals.isMerged ||=
        received.length.get(arrival) > (kind === LinkKind.blind ? sent.length.get(row) : length);
    }
    const span = this.#spanOf(row, link);
    const differences = this.#pair.differences(row, arrival, span);
    if (differences > 0) {
      arrivals.wrongBytes += differences;
      arrivals.firstWrong = Math.min(arrivals.firstWrong, span.sentOffset + span.firstDifference);
    }
    const outcome = this.#soundness.of(row, arrival, length);
    if (outcome === 'damaged' || !arrivals.isUnsound) {
      arrivals.row = arrival;
      arrivals.kind = kind;
      arrivals.isUnsound = outcome === 'damaged';
    }
    if (outcome !== 'intact') fate.outcome = worse(fate.outcome, outcome);
  }

  #describeChanges(row: number, arrivals: Arrivals, changes: Change[]): void {
    const { sent, received } = this.#pair;
    const { row: arrival, kind, pieces, bytes, isMerged } = arrivals;
    const isCut = pieces > 1 || (pieces > 0 && bytes < sent.length.get(row));
    if (kind !== LinkKind.lookalike || isAlike(sent, row, received, arrival))
      this.#headers.list(row, arrival, !isCut && !isMerged, changes);
    if ((kind === LinkKind.piece || kind === LinkKind.blind) && !sent.has(row, Mark.fragment)) {
      if (isCut) changes.push(CUT);
      if (isMerged) changes.push(MERGED);
    }
    const isInFragments = received.has(arrival, IN_FRAGMENTS);
    if (isInFragments !== sent.has(row, IN_FRAGMENTS)) changes.push(isInFragments ? FRAGMENTED : REASSEMBLED);
    if (arrivals.isRepeated) changes.push(DUPLICATED);
  }

  #describeHarm(row: number, arrivals: Arrivals, fate: Fate): void {
    const { sent, received } = this.#pair;
    const { row: arrival, kind, pieces, bytes, wrongBytes, firstWrong } = arrivals;
    const length = sent.length.get(row);
    if (arrivals.isUnsound) fate.changes.push(this.#faultOf(row, arrival));
    if (wrongBytes > 0) {
      fate.changes.push({ kind: 'payload', offset: firstWrong, bytes: wrongBytes });
      fate.outcome = 'damaged';
    }
    const to = received.length.get(arrival);
    if (kind === LinkKind.whole && to !== length && sent.extent(row) !== received.extent(arrival)) {
      fate.changes.push({ kind: 'field', layer: 'payload', field: 'length', from: length, to });
      fate.outcome = 'damaged';
    }
    if (pieces > 0 && bytes < length) {
      fate.changes.push({ kind: 'partial', bytes, of: length });
      if (fate.outcome !== 'damaged') fate.outcome = 'missing';
    }
  }

  /** The bytes that the two rows should have in common. Equal hashes are no proof of that. */
  #spanOf(row: number, link: number): PayloadSpan {
    const pair = this.#pair;
    const { sent, received, links } = pair;
    const arrival = links.received.get(link);
    const kind = links.kind.get(link);
    if (kind === LinkKind.blind) return spanOf(0);
    if (kind === LinkKind.lookalike && !isAlike(sent, row, received, arrival))
      return lookalikeSpan(pair, row, arrival);
    if (kind === LinkKind.piece) {
      const from = links.sentOffset.get(link);
      const to = links.receivedOffset.get(link);
      return spanOf(pair.common(row, arrival, from, to, links.length.get(link)), from, to);
    }
    return spanOf(pair.common(row, arrival));
  }

  #faultOf(row: number, arrival: number): Change {
    const { sent, received } = this.#pair;
    if (!received.has(arrival, UNSOUND)) return this.#headers.faultOf(sent, row, 'sent');
    return this.#headers.faultOf(received, arrival, sent.has(row, UNSOUND) ? 'both' : 'received');
  }

  #addRecords(arrival: number, records: number[]): void {
    const { received, nextEcho } = this.#pair;
    for (let row = arrival; row; row = received.echoOf.get(arrival) ? 0 : nextEcho.get(row)) {
      const record = received.recordOf(row);
      if (record) records.push(record);
      else for (const part of received.wholes.partsOf(row)) this.#addRecords(part, records);
    }
  }
}

function missing(index: number): Fate {
  return { index, outcome: 'missing', matches: [], changes: [] };
}

/** Whether the two cores start equally far from their ends. */
function isAlike(sent: Side, row: number, received: Side, arrival: number): boolean {
  return (
    sent.length.get(row) === received.length.get(arrival) &&
    Boolean(sent.shape(row).ip && received.shape(arrival).ip)
  );
}

function worse(a: Outcome, b: Outcome): Outcome {
  return OUTCOMES.indexOf(a) >= OUTCOMES.indexOf(b) ? a : b;
}

function sorted(records: number[]): number[] {
  return records.sort((a, b) => a - b).filter((record, place) => record !== records[place - 1]);
}
