import { LinkKind } from './links.ts';
import type { Pair } from './pair.ts';
import { Ints } from './tables.ts';

/** A capture on a host shows longer packets than this before segmentation, and after receive offload. */
export const USUAL_MTU = 1500;

/** The sizes that sent packets had on the way, in SENT's own headers. One that was cut travelled as its pieces. */
export class Sizes {
  readonly #pair: Pair;
  /** For each flow, the longest piece that was seen to be cut from the front of a packet. */
  readonly #segment = new Ints();

  constructor(pair: Pair) {
    this.#pair = pair;
    const { sent } = pair;
    for (let row = 1; row <= sent.rows; row++) {
      const piece = this.#longestPiece(row, false);
      if (piece > this.#segment.get(sent.flow.get(row))) this.#segment.set(sent.flow.get(row), piece);
    }
  }

  /** The largest that got through, of a packet that did so in whole or in part. */
  ofArrived(row: number): number {
    return this.#withPayload(row, this.#longestPiece(row, true));
  }

  isCut(row: number): boolean {
    return this.#longestPiece(row, true) > 0;
  }

  /** The likely size of what did not get through. */
  ofLost(row: number): number {
    const { sent } = this.#pair;
    const segment = sent.size(row) > USUAL_MTU ? this.#segment.get(sent.flow.get(row)) : 0;
    return this.#withPayload(row, this.#longestPiece(row, false) || segment);
  }

  #withPayload(row: number, length: number): number {
    const { sent } = this.#pair;
    return sent.size(row) - (length > 0 ? Math.max(0, sent.length.get(row) - length) : 0);
  }

  /** A packet's last piece is only what was left over, so it says nothing of the others. */
  #longestPiece(row: number, withLast: boolean): number {
    const { sent, links } = this.#pair;
    let longest = 0;
    for (let link = links.first.get(row); link; link = links.next.get(link)) {
      if (links.kind.get(link) !== LinkKind.piece) continue;
      const length = links.length.get(link);
      if (withLast || links.sentOffset.get(link) + length < sent.length.get(row))
        longest = Math.max(longest, length);
    }
    return longest;
  }
}
