import { LinkKind } from './links.ts';
import type { Pair } from './pair.ts';
import type { Side } from './side.ts';
import { Ints } from './tables.ts';

/** A capture on a host shows longer packets than this before segmentation, and after receive offload. */
export const USUAL_MTU = 1500;
/** Every IPv4 host must accept packets of this size, and real links carry them. */
export const LEAST_MTU = 576;

/** The sizes that one capture's packets had on the way, in its own headers. One that was cut travelled as its pieces. */
export class Sizes {
  readonly #side: Side;
  /** For each row: the payload of all its pieces, its longest piece, and its longest that was not merely the rest. */
  readonly #inPieces = new Ints();
  readonly #longest = new Ints();
  readonly #longestFull = new Ints();
  /** For each flow, the longest of those full pieces. */
  readonly #segment = new Ints();

  constructor({ sent, links }: Pair, side: Side) {
    this.#side = side;
    for (let sentRow = 1; sentRow <= sent.rows; sentRow++) {
      for (let link = links.first.get(sentRow); link; link = links.next.get(link)) {
        if (links.kind.get(link) !== LinkKind.piece) continue;
        const row = side === sent ? sentRow : links.received.get(link);
        const offset = (side === sent ? links.sentOffset : links.receivedOffset).get(link);
        const length = links.length.get(link);
        this.#inPieces.add(row, length);
        this.#longest.raise(row, length);
        if (offset + length >= side.length.get(row)) continue;
        this.#longestFull.raise(row, length);
        this.#segment.raise(side.flow.get(row), length);
      }
    }
  }

  /** The largest that got through, of a packet that did so in whole or in part. */
  ofArrived(row: number): number {
    return this.#withPayload(row, this.#longest.get(row));
  }

  /** Whether the other capture holds some pieces of the packet, and not all. */
  isPartial(row: number): boolean {
    return this.#inPieces.get(row) > 0 && this.#inPieces.get(row) < this.#side.length.get(row);
  }

  /** The likely size of what did not get through. */
  ofLost(row: number): number {
    const side = this.#side;
    const segment = side.size(row) > USUAL_MTU ? this.#segment.get(side.flow.get(row)) : 0;
    return this.#withPayload(row, this.#longestFull.get(row) || segment);
  }

  #withPayload(row: number, length: number): number {
    const side = this.#side;
    return side.size(row) - (length > 0 ? Math.max(0, side.length.get(row) - length) : 0);
  }
}
