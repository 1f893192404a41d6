import { linkInOrder, linkNearest, type Test } from './choose.ts';
import { Trait } from './flows.ts';
import { allRows, type Group, join, type Keyed, type KeyOf, type Rows, rowsWhere } from './join.ts';
import type { Pair } from './pair.ts';
import type { Side } from './side.ts';

/** What a key is made of. */
export const By = { flow: 1, id: 2, header: 4, content: 8, extent: 16, opening: 32, sequence: 64 } as const;
export const BYTES: number = By.header | By.content | By.extent;
export const ALL: number = By.flow | By.id | BYTES;
export const OPENING_LENGTH = 32;

export type Filter = (side: Side, row: number) => boolean;
export type Visit = (sent: Group, received: Group) => void;

export const ANY = (): boolean => true;
const NOTHING = (): boolean => false;

/** The rows that have no link yet, and the ways to bring together those that have the same key. */
export class Leftovers {
  readonly pair: Pair;
  #sent: Rows;
  #received: Rows;
  #linksSeen = -1;

  constructor(pair: Pair) {
    this.pair = pair;
    this.#sent = allRows(pair.sent.rows);
    this.#received = allRows(pair.received.rows);
  }

  get sent(): Rows {
    this.#dropLinked();
    return this.#sent;
  }

  get received(): Rows {
    this.#dropLinked();
    return this.#received;
  }

  join(by: number, visit: Visit, filter: Filter = ANY): void {
    if (filter === NOTHING) return;
    const { sent, received, flows } = this.pair;
    this.#dropLinked();
    const keyed = (side: Side, all: Rows, other: number): Keyed => {
      const isShared = (row: number): boolean =>
        !(by & By.flow) || flows.has(flows.originOf(side.flow.get(row)), other);
      return {
        rows: rowsWhere(all, (row) => isShared(row) && filter(side, row)),
        keyOf: this.keyOf(side, by),
      };
    };
    const arrivals = keyed(received, this.#received, Trait.sent);
    if (arrivals.rows.length > 0) join(keyed(sent, this.#sent, Trait.received), arrivals, visit);
  }

  linkInOrder(by: number, accepts: Test, filter?: Filter): void {
    const pair = this.pair;
    this.join(
      by,
      (sent, received) => {
        if (!pair.isVerified(sent.at(0), received.at(0))) return;
        if (!pair.clock.isKnown && accepts(sent.at(0), received.at(0))) pair.clock.guess(sent, received);
        pair.clock.update();
        linkInOrder(pair, sent, received, accepts);
      },
      filter,
    );
  }

  linkNearest(
    by: number,
    distance: (sent: number, received: number) => number,
    link: (sent: number, received: number) => void,
    filter?: Filter,
  ): void {
    this.join(
      by,
      (sent, received) => {
        this.pair.clock.update();
        linkNearest(this.pair, sent, received, distance, link);
      },
      filter,
    );
  }

  /** A filter that spares a pass when no received flow could be a translation. */
  ifStrangers(): Filter {
    const { received, flows } = this.pair;
    this.#dropLinked();
    return this.#received.some((row) => flows.isStranger(received.flow.get(row))) ? ANY : NOTHING;
  }

  keyOf(side: Side, by: number): KeyOf {
    const { flows } = this.pair;
    return (row, key) => {
      key.start(by & By.flow ? flows.originOf(side.flow.get(row)) : 0);
      if (by & By.id) key.add(side.id.get(row));
      if (by & By.header) key.add(side.header.get(row));
      if (by & By.content) key.add(side.content.get(row));
      if (by & By.extent) key.add(side.extent(row));
      if (by & By.opening) key.add(side.opening(row, OPENING_LENGTH));
      if (by & By.sequence) key.add(side.sequence(row)).add(side.stamp(row));
      return key;
    };
  }

  #dropLinked(): void {
    const { links, sent, received } = this.pair;
    if (links.count === this.#linksSeen) return;
    this.#linksSeen = links.count;
    this.#sent = rowsWhere(this.#sent, (row) => !links.first.get(row) && !sent.echoOf.get(row));
    this.#received = rowsWhere(this.#received, (row) => !links.sentOf.get(row) && !received.echoOf.get(row));
  }
}
