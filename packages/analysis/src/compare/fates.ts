// What became of each sent packet, given the links.

import { ip } from '@underpass/codecs/wire';
import { type Change, HeaderChanges } from './changes.ts';
import { FIELDS, numberAt } from './fields.ts';
import { Trait } from './flows.ts';
import { LinkKind } from './links.ts';
import { lookalikeSpan, type Pair, type PayloadSpan, spanOf } from './pair.ts';
import { Mark, UNSOUND } from './reading.ts';
import type { Side } from './side.ts';
import { USUAL_MTU } from './sizes.ts';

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
}

const CUT: Change = { kind: 'cut' };
const MERGED: Change = { kind: 'merged' };
const FRAGMENTED: Change = { kind: 'fragmented' };
const REASSEMBLED: Change = { kind: 'reassembled' };
const DUPLICATED: Change = { kind: 'duplicated' };

export class Fates {
  readonly #pair: Pair;
  readonly #headers: HeaderChanges;
  /** The fragments of a datagram all ask for its fate. */
  #lastWhole = { row: 0, fate: missing(0) };

  constructor(pair: Pair) {
    this.#pair = pair;
    this.#headers = new HeaderChanges(pair);
    const { sent, received, links, flows } = pair;
    for (let row = 1; row <= sent.rows; row++) {
      for (
        let link = sent.has(row, Mark.seed) ? links.first.get(row) : 0;
        link;
        link = links.next.get(link)
      ) {
        if (!received.has(links.received.get(link), Mark.seed | UNSOUND))
          flows.mark(sent.flow.get(row), Trait.completed);
      }
    }
  }

  of(row: number): Fate {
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
      const fate = this.of(row);
      this.#lastWhole = { row, fate };
    }
    return this.#lastWhole.fate;
  }

  #ofLinks(row: number): Fate {
    const { sent, received, links, sentEchoOf } = this.#pair;
    const fate = missing(sent.record.get(row));
    const newest = links.first.get(sentEchoOf.get(row) || row);
    if (newest === 0) return fate;
    fate.outcome = 'intact';
    const tally = {
      pieces: 0,
      found: 0,
      damaged: 0,
      firstDamaged: 0,
      isMerged: false,
      isRepeated: false,
      shown: 0,
      fault: 0,
    };
    for (let link = newest; link; link = links.next.get(link)) {
      const arrival = links.received.get(link);
      const kind = links.kind.get(link);
      this.#addRecords(arrival, fate.matches);
      if (kind === LinkKind.repeat) {
        tally.isRepeated = true;
        continue;
      }
      tally.shown = link;
      if (kind === LinkKind.shard) tally.found += received.length.get(arrival);
      if (kind === LinkKind.piece) {
        tally.pieces++;
        tally.found += links.length.get(link);
        tally.isMerged ||= received.length.get(arrival) > links.length.get(link);
      }
      const span = this.#spanOf(row, link);
      const differences = span ? this.#pair.differences(row, arrival, span) : 0;
      if (span && differences > 0) {
        tally.damaged += differences;
        tally.firstDamaged = span.sentOffset + span.firstDifference;
      }
      const outcome = this.#judge(row, arrival, tally.isMerged);
      if (outcome === 'damaged') tally.fault = link;
      if (outcome !== 'intact') fate.outcome = worse(fate.outcome, outcome);
    }
    if (fate.matches.length > 1) fate.matches = sorted(fate.matches);

    const link = tally.fault || tally.shown;
    const [arrival, kind] = [links.received.get(link), links.kind.get(link)];
    const { changes } = fate;
    const [length, arrivedLength] = [sent.length.get(row), received.length.get(arrival)];
    const isPart = kind === LinkKind.piece || kind === LinkKind.shard;
    if (kind !== LinkKind.lookalike || isAlike(sent, row, received, arrival))
      this.#headers.list(
        row,
        arrival,
        !isPart || (length === arrivedLength && tally.pieces === 1 && tally.found === length),
        changes,
      );
    if (kind === LinkKind.piece && !sent.has(row, Mark.fragment)) {
      if (tally.pieces > 1 || tally.found < length) changes.push(CUT);
      if (tally.isMerged) changes.push(MERGED);
    }
    const [wasInFragments, isInFragments] = [
      sent.has(row, Mark.reassembled | Mark.fragment),
      received.has(arrival, Mark.reassembled | Mark.fragment),
    ];
    if (wasInFragments !== isInFragments) changes.push(isInFragments ? FRAGMENTED : REASSEMBLED);
    if (tally.isRepeated) changes.push(DUPLICATED);
    if (tally.fault) changes.push(this.#faultOf(row, arrival));
    if (tally.damaged > 0)
      changes.push({ kind: 'payload', offset: tally.firstDamaged, bytes: tally.damaged });
    const isResized =
      kind === LinkKind.whole && length !== arrivedLength && sent.extent(row) !== received.extent(arrival);
    if (isResized)
      changes.push({ kind: 'field', layer: 'payload', field: 'length', from: length, to: arrivedLength });
    if (tally.damaged > 0 || isResized) fate.outcome = 'damaged';
    if (isPart && tally.found < length) {
      changes.push({ kind: 'partial', bytes: tally.found, of: length });
      if (fate.outcome !== 'damaged') fate.outcome = 'missing';
    }
    return fate;
  }

  /** The bytes that are still to be compared, if the hashes have not settled that. */
  #spanOf(row: number, link: number): PayloadSpan | undefined {
    const pair = this.#pair;
    const { sent, received, links } = pair;
    const [arrival, kind] = [links.received.get(link), links.kind.get(link)];
    if (kind === LinkKind.lookalike && !isAlike(sent, row, received, arrival))
      return lookalikeSpan(pair, row, arrival);
    if (kind === LinkKind.piece) {
      const [from, to] = [links.sentOffset.get(link), links.receivedOffset.get(link)];
      return spanOf(pair.common(row, arrival, from, to, links.length.get(link)), from, to);
    }
    const isSettled =
      sent.content.get(row) === received.content.get(arrival) && sent.length.get(row) <= sent.payloadReach;
    return isSettled ? undefined : spanOf(pair.common(row, arrival));
  }

  /** By the checksums alone. */
  #judge(row: number, arrival: number, isMerged: boolean): Outcome {
    const { sent, received, flows } = this.#pair;
    const [before, after] = [sent.marks.get(row), received.marks.get(arrival)];
    if (!((before & UNSOUND) | (after & (UNSOUND | Mark.seed)))) return 'intact';
    // What is no tunnel, yet goes to a tunnel's port, is malformed at both ends.
    const faults = after & UNSOUND & ~(before & Mark.malformed);
    const wasLeft = (before & (Mark.seed | Mark.remote)) !== 0;
    if (faults === Mark.badCore && wasLeft && this.#keepsChecksum(row, arrival)) return 'unfinished';
    if (faults)
      return after & Mark.blank && !(before & UNSOUND) && this.#isComingBack(row, arrival)
        ? 'intact'
        : 'damaged';
    if (before & UNSOUND & ~Mark.malformed && this.#isComingBack(row, arrival)) return 'damaged';
    if (!(after & Mark.seed)) return 'intact';
    // Receive offload checks each packet that it merges, and leaves a seed in the whole.
    if (isMerged) return 'intact';
    if (!wasLeft) return this.#isAnswered(row) ? 'intact' : 'unfinished';
    // Where others of the flow were completed, a packet too long for a wire has been cut and merged again.
    return flows.has(sent.flow.get(row), Trait.completed) && received.size(arrival) > USUAL_MTU
      ? 'intact'
      : 'unfinished';
  }

  /** A seed is wrong for the addresses that a NAT has since put around it, and is a seed all the same. */
  #keepsChecksum(row: number, arrival: number): boolean {
    const checksumOf = (side: Side, at: number): number | undefined => {
      const { transport } = side.shape(at);
      const rule = transport && FIELDS[transport.name]?.find(({ when }) => when === 'checksum');
      return transport && rule && numberAt(side.view, side.locate(at) + transport.start, rule);
    };
    return checksumOf(this.#pair.sent, row) === checksumOf(this.#pair.received, arrival);
  }

  /** Whether SENT has both ways of the packet's conversation, so that it may be where the packet arrived. */
  #isAnswered(row: number): boolean {
    const { sent, flows } = this.#pair;
    return flows.has(
      flows.answerTo(sent.view, sent.locate(row), sent.shape(row), sent.captured(row)),
      Trait.sent,
    );
  }

  /** Whether the packet went from RECEIVED's host to SENT's. */
  #isComingBack(row: number, arrival: number): boolean {
    const { sent, received } = this.#pair;
    const ttlOf = (side: Side, at: number): number => {
      const { outerIp } = side.shape(at);
      return outerIp ? ip.ttl(side.view, side.locate(at) + outerIp.start) : 0;
    };
    const isAsDeep = sent.shape(row).depth === received.shape(arrival).depth;
    return isAsDeep && ttlOf(sent, row) < ttlOf(received, arrival) && this.#isAnswered(row);
  }

  #faultOf(row: number, arrival: number): Change {
    const { sent, received } = this.#pair;
    if (!received.has(arrival, UNSOUND)) return this.#headers.faultOf(sent, row, 'sent');
    return this.#headers.faultOf(received, arrival, sent.has(row, UNSOUND) ? 'both' : 'received');
  }

  #addRecords(arrival: number, records: number[]): void {
    const { received, nextEcho, receivedEchoOf } = this.#pair;
    for (let row = arrival; row; row = receivedEchoOf.get(arrival) ? 0 : nextEcho.get(row)) {
      const record = received.record.get(row);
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

function sorted(records: readonly number[]): number[] {
  return [...new Set(records)].sort((a, b) => a - b);
}
