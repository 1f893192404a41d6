import { formatAddress } from '@underpass/codecs';
import type { Arrival } from './arrival.ts';
import type { DropReason } from './drop-reasons.ts';

const CAUSES: Partial<Record<DropReason, string>> = {
  'unprotected-plane': "this site's secret does not protect that plane",
  'gue-authentication': 'the two sites do not have the same gue.cookie or gue.hmac',
  'gue-transform': 'the two sites do not have the same gue.transformKey',
};
const QUIET_MS = 60_000;
const MOST_LINES = 16;

/** Tells of packets that fail a site's protection: once a minute for each sender and cause, and of 16 at most. */
export class RefusalLog {
  readonly #write: (sentence: string) => void;
  readonly #told = new Set<string>();
  #forgetAt = 0;

  constructor(write: (sentence: string) => void) {
    this.#write = write;
  }

  note(reason: DropReason, { outer, plane }: Arrival): void {
    const cause = CAUSES[reason];
    if (!cause || this.#told.size === MOST_LINES) return;
    const sender = formatAddress(outer.addresses.subarray(0, outer.addressLength));
    const sentence = `refused ${plane?.name} from ${sender} (${reason}): ${cause}`;
    if (!this.#told.has(sentence)) this.#write(sentence);
    this.#told.add(sentence);
  }

  advance(now: number): void {
    if (this.#told.size > 0 && now < this.#forgetAt) return;
    this.#told.clear();
    this.#forgetAt = now + QUIET_MS;
  }
}
