import { Direction, type Directions } from './directions.ts';
import { FIELDS, numberAt } from './fields.ts';
import { Trait } from './flows.ts';
import type { Pair } from './pair.ts';
import { LEFT_UNFINISHED, Mark, UNSOUND } from './reading.ts';
import type { Side } from './side.ts';
import { USUAL_MTU } from './sizes.ts';

/** Judges a packet by the checksums of its two copies: the one that left, and the one that arrived. */
export class Soundness {
  readonly #pair: Pair;
  readonly #directions: Directions;

  constructor(pair: Pair, directions: Directions) {
    this.#pair = pair;
    this.#directions = directions;
    const { sent, received, links, flows } = pair;
    for (let row = 1; row <= sent.rows; row++) {
      for (let link = links.first.get(row); link; link = links.next.get(link)) {
        const [here, there] = [sent.marks.get(row), received.marks.get(links.received.get(link))];
        if (!((here ^ there) & Mark.seed) || (here | there) & UNSOUND) continue;
        const leftWithSeed = (this.#directions.of(row) === Direction.back ? there : here) & Mark.seed;
        if (leftWithSeed) flows.mark(sent.flow.get(row), Trait.completed);
      }
    }
  }

  /** `shared` is how much of their payloads the two rows have in common. */
  of(row: number, arrival: number, shared: number): 'intact' | 'unfinished' | 'damaged' {
    const { sent, received, flows } = this.#pair;
    const here = sent.marks.get(row);
    const there = received.marks.get(arrival);
    if (!((here | there) & (UNSOUND | Mark.seed))) return 'intact';
    const direction = this.#directions.of(row);
    const isBack = direction === Direction.back;
    const before = isBack ? there : here;
    const after = isBack ? here : there;
    // What is no tunnel, yet goes to a tunnel's port, is malformed at both ends.
    const faults = UNSOUND & ~(here & there & Mark.malformed);
    const wasLeft = (before & LEFT_UNFINISHED) !== 0;
    if ((after & faults) === Mark.badCore && wasLeft && this.#keepsChecksum(row, arrival))
      return 'unfinished';
    // The direction is only inferred, so it excuses nothing in RECEIVED but a field that was left blank.
    if (after & faults || (there & faults && !(there & Mark.blank))) return 'damaged';
    if (!(after & Mark.seed)) return 'intact';
    if (!wasLeft && direction === Direction.unknown) return 'intact';

    // Receive offload checks each packet that it merges, and leaves a seed in the whole. Where others of the flow
    // were completed, a packet that is too long for a wire has been cut and merged again.
    const [side, last] = isBack ? [sent, row] : [received, arrival];
    const isRemade = flows.has(sent.flow.get(row), Trait.completed) && side.size(last) > USUAL_MTU;
    return side.length.get(last) > shared || isRemade ? 'intact' : 'unfinished';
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
}
