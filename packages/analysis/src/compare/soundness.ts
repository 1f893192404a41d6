import { ip } from '@underpass/codecs/wire';
import { FIELDS, numberAt } from './fields.ts';
import { Trait } from './flows.ts';
import type { Pair } from './pair.ts';
import { LEFT_UNFINISHED, Mark, UNSOUND } from './reading.ts';
import type { Side } from './side.ts';
import { USUAL_MTU } from './sizes.ts';

/** What the checksums of a packet's two copies say of its way. */
export class Soundness {
  readonly #pair: Pair;

  constructor(pair: Pair) {
    this.#pair = pair;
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

  of(row: number, arrival: number, isMerged: boolean): 'intact' | 'unfinished' | 'damaged' {
    const { sent, received, flows } = this.#pair;
    const before = sent.marks.get(row);
    const after = received.marks.get(arrival);
    if (!((before & UNSOUND) | (after & (UNSOUND | Mark.seed)))) return 'intact';
    // What is no tunnel, yet goes to a tunnel's port, is malformed at both ends.
    const faults = after & UNSOUND & ~(before & Mark.malformed);
    const wasLeft = (before & LEFT_UNFINISHED) !== 0;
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
}
