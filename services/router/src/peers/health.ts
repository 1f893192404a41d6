// Turns what has been seen of a peer into its state. It has no clock or socket of its own.

import type { Cause } from './causes.ts';

export type PeerState = 'up' | 'down' | 'unknown';

export interface Judgement {
  readonly state: PeerState;
  readonly cause?: Cause | undefined;
}

const NEVER = Number.NEGATIVE_INFINITY;
const MISSES_UNTIL_DOWN = 3;
/** A peer that cannot be probed is up for this long after its last packet. */
const HEARD_FOR_MS = 30_000;
/** After this many probes with no sign that they are understood, they slow down. */
const MISSES_UNTIL_SLOW = 5;
const SLOW_INTERVAL_MS = 10_000;

/** The most telling comes first. */
const RANKED: readonly Cause[] = [
  'not-dialled',
  'not-registered',
  'no-map-server',
  'no-locator',
  'no-route',
  'send-refused',
  'wrong-key',
  'plane-not-offered',
  'rco-not-offered',
  'wrong-instance',
  'not-listening',
  'udp-blocked',
  'no-answer',
];

export class Health {
  judgement: Judgement = { state: 'unknown' };
  /** When the state last changed. */
  since = NEVER;
  /** When anything of its was last accepted, be it a packet, a probe or an answer. */
  heardAt = NEVER;
  roundTripMs: number | undefined;
  /** Rounds of probes begun since the last answer. */
  unanswered = 0;
  #probedAt = NEVER;
  /** How long a sign is believed: as many rounds as it takes to go down, and half of one more. */
  #memoryMs = 0;
  #answeredAt = NEVER;
  /** What its last answer said was wrong. */
  #complaint: Cause | undefined;
  /** When it last showed that it knows probes, by an answer or by one of its own. */
  #spokeAt = NEVER;
  #packets = 0;
  readonly #signs = new Map<Cause | 'router' | 'host', number>();

  /** It knows probes, unless its packets have gone on coming for a long time without any. */
  get canBeProbed(): boolean {
    return this.#spokeAt > NEVER && this.heardAt - this.#spokeAt < HEARD_FOR_MS;
  }

  /** Returns whether it is time for a round of probes, and if so takes it as begun. */
  beginRound(now: number, intervalMs: number): boolean {
    const isSlow =
      !this.canBeProbed && this.judgement.state !== 'down' && this.unanswered >= MISSES_UNTIL_SLOW;
    const interval = Math.max(intervalMs, isSlow ? SLOW_INTERVAL_MS : 0);
    if (now - this.#probedAt < interval) return false;
    this.#probedAt = now;
    this.#memoryMs = (MISSES_UNTIL_DOWN + 0.5) * interval;
    this.unanswered++;
    return true;
  }

  /** The next round begins at once. */
  hurry(): void {
    this.#probedAt = NEVER;
  }

  answered(now: number, roundTripMs: number, complaint: Cause | undefined): void {
    this.heardAt = this.#spokeAt = this.#answeredAt = now;
    this.roundTripMs = roundTripMs;
    this.unanswered = 0;
    this.#complaint = complaint;
    this.#signs.clear();
  }

  probedUs(now: number): void {
    // It has just started or come back, so the probes that it missed say nothing.
    if (now - this.#spokeAt > this.#memoryMs) {
      this.unanswered = 0;
      this.#signs.clear();
      this.hurry();
    }
    this.heardAt = this.#spokeAt = now;
  }

  /** Takes the count of the packets accepted from it. */
  count(now: number, packets: number): void {
    if (packets !== this.#packets) this.heardAt = now;
    this.#packets = packets;
  }

  /** Notes a sign of trouble, or that its `router` has answered an RLOC-probe, or its `host` a knock. */
  note(now: number, sign: Cause | 'router' | 'host'): void {
    this.#signs.set(sign, now);
  }

  /** Its mapping has come, so the want of one explains nothing any more. */
  mapped(): void {
    this.#signs.delete('no-map-server');
    this.#signs.delete('not-registered');
  }

  /** Returns whether the state has changed. `isForeign` says that its router need not know probes. */
  judge(now: number, isForeign: boolean): boolean {
    const { state } = this.judgement;
    this.judgement = this.#judgementAt(now, isForeign);
    if (this.judgement.state !== state) this.since = now;
    return this.judgement.state !== state;
  }

  #judgementAt(now: number, isForeign: boolean): Judgement {
    const { canBeProbed } = this;
    const isPatient = this.unanswered <= MISSES_UNTIL_DOWN;
    if (isPatient && now - this.#answeredAt <= 2 * this.#memoryMs)
      return this.#complaint ? { state: 'down', cause: this.#complaint } : UP;
    if (isPatient && (canBeProbed || this.heardAt === NEVER)) return this.judgement;

    // Where packets are the only sign of life, a sign of trouble counts until the next, as ICMP errors are rationed.
    const notBefore = canBeProbed ? now - this.#memoryMs : Math.max(now - 3 * this.#memoryMs, this.heardAt);
    const shows = (sign: Cause | 'router' | 'host'): boolean => (this.#signs.get(sign) ?? NEVER) > notBefore;
    const sign = RANKED.find(shows);
    const cause = sign === 'not-listening' && shows('router') ? 'plane-not-offered' : sign;
    if (cause && cause !== 'no-answer') return { state: 'down', cause };
    if (cause || canBeProbed)
      return { state: 'down', cause: shows('router') || shows('host') ? 'udp-blocked' : 'no-answer' };
    if (now - this.heardAt <= HEARD_FOR_MS) return UP;
    if (shows('router')) return isForeign ? UP : { state: 'down', cause: 'udp-blocked' };
    return { state: 'unknown', cause: 'not-heard' };
  }
}

const UP: Judgement = { state: 'up' };
