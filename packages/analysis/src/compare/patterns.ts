// What the packets with one outcome have in common, and those that arrived intact have not.

import { grouped } from '../wording.ts';
import type { Absences, ReportedMtu } from './absences.ts';
import { type Rows, rowsWhere } from './join.ts';
import type { Side } from './side.ts';
import { LEAST_MTU, type Sizes } from './sizes.ts';
import { ANY, type Specimen, TRAITS, type Trait } from './traits.ts';

export interface Pattern {
  readonly packets: number;
  /** The index of the first of them. */
  readonly first: number;
  /** Completes "They ...". */
  readonly text: string;
  readonly hint?: string | undefined;
}

const MAX_PATTERNS = 4;
/** Of one trait. A trait with more values than this explains nothing. */
const MAX_VALUES = 4096;
/** A pattern that covers only some of the packets must be less likely than this to be chance. */
const CHANCE = 1e-3;
/** The same for one that covers them all, and intact packets too. */
const LOOSE_CHANCE = 0.05;
const MTU_REMEDY = "Lower the sender's or the tunnel's, clamp TCP's MSS, or let ICMP's \"too big\" through.";

/** The packets that have one value of one trait. */
interface Class {
  readonly example: number;
  afflicted: number;
  intact: number;
  largestIntact: number;
  /** Those afflicted that are larger than that. */
  larger: number;
}

interface Candidate {
  readonly count: number;
  readonly covers: (row: number) => boolean;
  readonly describe: (rows: Rows) => Omit<Pattern, 'packets' | 'first'>;
}

/** Explains as many of the `afflicted` rows as it can, most first. `intact` are those to tell them from. */
export class Patterns {
  readonly #side: Side;
  readonly #intact: Rows;
  readonly #specimen: Specimen;
  readonly #classes = TRAITS.map(() => new Map<number, Class>());
  /** Set if the afflicted rows are missing. Only then is advice given, since all of it is about loss. */
  readonly #absences: Absences | undefined;
  readonly #sizes: Sizes;
  #left: Rows;

  constructor(side: Side, sizes: Sizes, afflicted: Rows, intact: Rows, absences?: Absences) {
    this.#side = side;
    this.#left = afflicted;
    this.#intact = intact;
    this.#absences = absences;
    this.#sizes = sizes;
    this.#specimen = { side, view: side.view, row: 0, at: 0, shape: side.shape(0) };
  }

  find(): Pattern[] {
    const patterns = this.#take(this.#overReportedMtu());
    this.#countIntact();
    while (this.#left.length > 0 && patterns.length < MAX_PATTERNS) {
      this.#countAfflicted();
      const candidates = [...this.#byTrait(), ...this.#byTime()];
      const best = candidates.reduce<Candidate | undefined>(
        (a, b) => (a && a.count >= b.count ? a : b),
        undefined,
      );
      const found = this.#take(best ?? this.#loosely());
      if (found.length === 0) break;
      patterns.push(...found);
    }
    return patterns;
  }

  #take(candidate: Candidate | undefined): Pattern[] {
    const rows = candidate && rowsWhere(this.#left, candidate.covers);
    if (!rows?.length || !candidate) return [];
    this.#left = rowsWhere(this.#left, (row) => !candidate.covers(row));
    const { text, hint } = candidate.describe(rows);
    const first = this.#side.recordOf(rows[0] ?? 0);
    return [{ packets: rows.length, first, text, hint: this.#absences && hint }];
  }

  #look(row: number): Specimen {
    const specimen = this.#specimen;
    specimen.row = row;
    specimen.at = specimen.side.locate(row);
    specimen.shape = specimen.side.shape(row);
    return specimen;
  }

  #overReportedMtu(): Candidate | undefined {
    const reportOf = (row: number): ReportedMtu | undefined => {
      const report = this.#absences?.mtuFor(row);
      return report && this.#sizes.ofLost(row) > report.mtu ? report : undefined;
    };
    const report = reportOf(this.#left.find((row) => reportOf(row) !== undefined) ?? 0);
    if (!report) return undefined;
    const text = `are larger than the MTU of ${report.mtu} that ${report.reporter} reported in an ICMP error`;
    const hint = `The path's MTU is ${report.mtu}. Lower the sender's or the tunnel's MTU to fit, or clamp TCP's MSS.`;
    return { count: 0, covers: (row) => reportOf(row)?.mtu === report.mtu, describe: () => ({ text, hint }) };
  }

  #forEachClass(rows: Rows, visit: (found: Class, row: number) => void): void {
    const last = TRAITS.map(() => ({
      value: undefined as number | undefined,
      found: undefined as Class | undefined,
    }));
    for (const row of rows) {
      const specimen = this.#look(row);
      for (let place = 0; place < TRAITS.length; place++) {
        const classes = this.#classes[place];
        const cached = last[place];
        if (!classes?.size || !cached) continue;
        const value = TRAITS[place]?.valueOf(specimen);
        if (value !== cached.value) {
          cached.value = value;
          cached.found = value === undefined ? undefined : classes.get(value);
        }
        if (cached.found) visit(cached.found, row);
      }
    }
  }

  #countIntact(): void {
    for (const row of this.#left) {
      const specimen = this.#look(row);
      for (const [place, classes] of this.#classes.entries()) {
        const value = classes.size < MAX_VALUES ? TRAITS[place]?.valueOf(specimen) : undefined;
        if (value !== undefined && !classes.has(value))
          classes.set(value, { example: row, afflicted: 0, intact: 0, largestIntact: 0, larger: 0 });
      }
    }
    if (this.#left.length === 0) return;
    let [sized, size] = [0, 0];
    this.#forEachClass(this.#intact, (found, row) => {
      if (row !== sized) [sized, size] = [row, this.#sizes.ofArrived(row)];
      found.intact++;
      if (size > found.largestIntact) found.largestIntact = size;
    });
    // Of a packet that is missing only in part, the rest got through.
    this.#forEachClass(
      rowsWhere(this.#left, (row) => this.#sizes.isPartial(row)),
      (found, row) => {
        found.largestIntact = Math.max(found.largestIntact, this.#sizes.ofArrived(row));
      },
    );
  }

  #countAfflicted(): void {
    for (const found of this.#classes.flatMap((classes) => [...classes.values()]))
      found.afflicted = found.larger = 0;
    this.#forEachClass(this.#left, (found, row) => {
      found.afflicted++;
      if (this.#sizes.ofLost(row) > found.largestIntact) found.larger++;
    });
  }

  /** Whether `count` packets, none of which arrived intact, are worth pointing at. */
  #isTelling(count: number, tries: number, least: number): boolean {
    const left = this.#left.length;
    if (this.#intact.length === 0 || count < least) return false;
    return count === left || tries * (left / (left + this.#intact.length)) ** count < CHANCE;
  }

  *#byTrait(): Generator<Candidate> {
    const sized: Candidate[] = [];
    for (const [place, trait] of TRAITS.entries()) {
      const classes = this.#classes[place] ?? new Map<number, Class>();
      for (const [value, found] of classes) {
        const has = (row: number): boolean => trait.valueOf(this.#look(row)) === value;
        const text = (): string => trait.describe(this.#look(found.example), value);
        const tries = classes.size * TRAITS.length;
        if (
          found.intact === 0 &&
          this.#isTelling(found.afflicted, tries, this.#intact.length > 0 && classes.size === 1 ? 1 : 2)
        ) {
          yield {
            count: found.afflicted,
            covers: has,
            describe: () => ({ text: `${text()}, and no such packet arrived intact`, hint: trait.hint }),
          };
        } else if (
          found.intact > 0 &&
          this.#isTelling(found.larger, trait === ANY ? 1 : tries, trait === ANY ? 1 : 2)
        ) {
          const candidate = {
            count: found.larger,
            covers: (row: number) => this.#sizes.ofLost(row) > found.largestIntact && has(row),
            describe: (rows: Rows) => this.#describeSize(rows, found, trait === ANY ? '' : `${text()} and `),
          };
          // Below any real MTU, a size explains less than whatever else the packets share.
          if (trait === ANY && this.#left.some((row) => this.#sizes.ofLost(row) > LEAST_MTU)) yield candidate;
          else sized.push(candidate);
        }
      }
    }
    yield* sized;
  }

  #describeSize(rows: Rows, { largestIntact }: Class, condition: string): Omit<Pattern, 'packets' | 'first'> {
    let smallest = Number.POSITIVE_INFINITY;
    for (const row of rows) smallest = Math.min(smallest, this.#sizes.ofLost(row));
    const text = `${condition}have a size above ${largestIntact} bytes, the largest that arrived intact; the smallest of them has ${smallest}`;
    return { text, hint: smallest > LEAST_MTU ? `That is an MTU on the path. ${MTU_REMEDY}` : undefined };
  }

  *#byTime(): Generator<Candidate> {
    const side = this.#side;
    const left = this.#left;
    const [start, end] = this.#longestRun();
    if (this.#isTelling(end - start, left.length, 3)) {
      const [first = 0, last = 0] = [left[start], left[end - 1]];
      const seconds = Number((side.time.get(last) - side.time.get(first)).toPrecision(3));
      const text = `were sent in one stretch of ${seconds} s, up to packet ${side.recordOf(last)}, in which none arrived intact`;
      const hint =
        'A link or a route was down, a queue overflowed, or the other capture dropped packets or was not running.';
      yield {
        count: end - start,
        covers: (row) => row >= first && row <= last,
        describe: () => ({ text, hint }),
      };
    }

    const recordAt = (place: number): number => side.recordOf(left[place] ?? 0);
    const step = recordAt(1) - recordAt(0);
    if (
      left.length >= 4 &&
      step > 1 &&
      left.every((_, place) => place === 0 || recordAt(place) - recordAt(place - 1) === step)
    )
      yield {
        count: left.length,
        covers: () => true,
        describe: () => ({ text: `are exactly one in every ${step}` }),
      };
  }

  /** The most afflicted rows with no intact one between them, as places in `#left`. */
  #longestRun(): [number, number] {
    const [left, intact] = [this.#left, this.#intact];
    let best: [number, number] = [0, 0];
    for (let place = 0, start = 0, passed = 0; place < left.length; place++) {
      for (; passed < intact.length && (intact[passed] ?? 0) < (left[place] ?? 0); passed++) start = place;
      if (place + 1 - start > best[1] - best[0]) best = [start, place + 1];
    }
    return best;
  }

  /** Where nothing sets them apart: the narrowest class that holds them all, if most other packets are outside it. */
  #loosely(): Candidate | undefined {
    const count = this.#left.length;
    const holders = TRAITS.flatMap((trait: Trait, place) =>
      [...(this.#classes[place] ?? [])]
        .filter(([, found]) => trait !== ANY && found.afflicted === count)
        .map(([value, found]) => ({ trait, value, found })),
    );
    const isNarrow = ({ intact }: Class): boolean =>
      intact * 2 <= this.#intact.length && (intact / this.#intact.length) ** count < LOOSE_CHANCE;
    const [best] = holders.sort((a, b) => a.found.intact - b.found.intact);
    if (!best || this.#intact.length === 0 || !isNarrow(best.found)) return undefined;
    const { trait, value, found } = best;
    const text = `${trait.describe(this.#look(found.example), value)}, as do ${grouped(found.intact)} that arrived intact`;
    return {
      count,
      covers: () => true,
      describe: () => ({ text: text.replace(/^(are .*), as do/, '$1, as are') }),
    };
  }
}
