import { randomFillSync } from 'node:crypto';
import { Arena, type Packet } from '@underpass/dataplane';

export const NOISE_PERIOD = 0x10000;
/** Up to this many bytes, a loop is quicker than a call into Node. */
const SHORT = 256;
const WORD = 4;

/**
 * Where flows make and check their packets. It starts with the noise that payloads are cut from, which repeats
 * once, so that any payload is one span of it.
 */
export class FlowArena extends Arena {
  readonly #buffer = Buffer.from(this.bytes.buffer);
  readonly #noise = this.#reserveNoise();

  constructor() {
    super();
    randomFillSync(this.bytes, this.#noise, NOISE_PERIOD);
    this.copy(this.#noise + NOISE_PERIOD, this.#noise, this.#noise + NOISE_PERIOD);
  }

  override reset(): void {
    super.reset();
    this.#reserveNoise();
  }

  /** Fills the packet, from `start` to its end, with the noise at `offset`. */
  writeNoise({ end }: Packet, start: number, offset: number): void {
    const source = this.#noise + offset;
    this.copy(start, source, source + end - start);
  }

  holdsNoise({ view, end }: Packet, start: number, offset: number): boolean {
    const source = this.#noise + offset;
    const size = end - start;
    if (size < WORD || size > SHORT)
      return this.#buffer.compare(this.#buffer, start, end, source, source + size) === 0;
    const last = size - WORD;
    let difference = view.getInt32(start + last, true) ^ view.getInt32(source + last, true);
    for (let at = 0; at < last; at += WORD)
      difference |= view.getInt32(start + at, true) ^ view.getInt32(source + at, true);
    return difference === 0;
  }

  #reserveNoise(): number {
    return this.allocate(2 * NOISE_PERIOD, 'ipv4', 0).start;
  }
}
