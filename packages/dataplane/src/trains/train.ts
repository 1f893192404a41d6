/** The most that Linux sends, or hands over, as one buffer of UDP datagrams. */
export const MOST_TRAIN_SEGMENTS = 64;

/**
 * What follows a packet in a run of TCP or UDP segments, as spans of the arena for an I/O vector. The first segment
 * goes through the engine like any packet. The rest take its decisions, and their payloads stay where they are.
 */
export class Train {
  /** With the first. */
  segments = 0;
  /** Of the spans together. */
  bytes = 0;
  spanCount = 0;
  /** A start and a length for each. */
  readonly #spans = new Int32Array(4 * MOST_TRAIN_SEGMENTS);

  begin(): void {
    this.segments = 1;
    this.bytes = 0;
    this.spanCount = 0;
  }

  addSpan(start: number, length: number): void {
    this.#spans[2 * this.spanCount] = start;
    this.#spans[2 * this.spanCount++ + 1] = length;
    this.bytes += length;
  }

  startOf(span: number): number {
    return this.#spans[2 * span] ?? 0;
  }

  lengthOf(span: number): number {
    return this.#spans[2 * span + 1] ?? 0;
  }
}
