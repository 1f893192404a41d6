import { setTimeout as sleep } from 'node:timers/promises';

/** So at most 100 packets a second. */
export const PACKET_GAP_MS = 10;

/** Keeps events at least a gap apart. */
export class Pace {
  readonly #gapMs: number;
  #nextAt = 0;

  constructor(gapMs: number) {
    this.#gapMs = gapMs;
  }

  /** Waits for the caller's turn. */
  async turn(): Promise<void> {
    for (let now = performance.now(); now < this.#nextAt; now = performance.now())
      await sleep(this.#nextAt - now);
    this.restart();
  }

  /** Counts the gap from now. */
  restart(): void {
    this.#nextAt = performance.now() + this.#gapMs;
  }
}

/** Lets one task at a time wait for something that callbacks bring about. */
export class Bell {
  #wake: (() => void) | undefined;

  ring(): void {
    this.#wake?.();
  }

  /** The first thing that `look` finds, which it is asked for at each ring. Undefined if the time runs out. */
  until<Found>(look: () => Found | undefined, timeoutMs: number): Promise<Found | undefined> {
    return new Promise((resolve) => {
      const settle = (): void => {
        clearTimeout(timer);
        this.#wake = undefined;
        resolve(look());
      };
      // After a stall, timers run before the sockets are read. What has come meanwhile still counts.
      let timer = setTimeout(() => {
        timer = setTimeout(settle, 2);
      }, timeoutMs);
      this.#wake = () => {
        if (look()) settle();
      };
      this.#wake();
    });
  }
}
