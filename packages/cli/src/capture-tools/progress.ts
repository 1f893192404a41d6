import { counted } from '@underpass/analysis/wording';

const INTERVAL_MS = 200;
const ERASE_LINE = '\r\x1b[K';

/** One line on a terminal, redrawn in place. A short run ends before it is first drawn. */
export class Progress {
  bytesRead = 0;
  readonly #isVisible: boolean;
  readonly #totalBytes: number;
  #nextDraw = performance.now() + INTERVAL_MS;
  #isDrawn = false;

  /** `totalBytes` is 0 for a pipe. */
  constructor(isVisible: boolean, totalBytes: number) {
    this.#isVisible = isVisible;
    this.#totalBytes = totalBytes;
  }

  show(packets: number): void {
    if (!this.#isVisible || performance.now() < this.#nextDraw) return;
    this.#nextDraw = performance.now() + INTERVAL_MS;
    this.#isDrawn = true;
    const share = this.#totalBytes > 0 ? `${Math.floor((100 * this.bytesRead) / this.#totalBytes)}%  ` : '';
    const megabytes = (this.bytesRead / 1e6).toFixed(1);
    process.stderr.write(`${ERASE_LINE}${share}${counted(packets, 'packet')}, ${megabytes} MB`);
  }

  clear(): void {
    if (this.#isDrawn) process.stderr.write(ERASE_LINE);
    this.#isDrawn = false;
  }
}
