// The ITR's probes decide whether a peer is alive. This file says what `status` makes of that: it picks the cause
// that the other evidence supports, and covers the makes of tunnel that answer no probes. It has no clock or socket.

import type { Liveness, LivenessState } from '@underpass/mapping';
import type { Cause } from './causes.ts';

export interface Judgement {
  readonly state: LivenessState;
  readonly cause?: Cause | undefined;
}

/** A sign of trouble, or of life: a reply to an RLOC-probe or to a TCP SYN, or a probe of the peer's own. */
type Sign = Cause | 'rloc-reply' | 'tcp-reply' | 'probe';

const LONG_AGO = Number.NEGATIVE_INFINITY;
const UP: Judgement = { state: 'up' };
/** A peer that cannot be probed is up for this long after its last packet. */
const HEARD_FOR_MS = 30_000;
/** Such a peer is probed only this often. */
const SLOW_INTERVAL_MS = 10_000;
/** A sign is believed for as many rounds as it takes a peer to go down, and half of one more. */
const ROUNDS_REMEMBERED = 3.5;

/** These name the fault outright. The most telling comes first. */
const RANKED: readonly Cause[] = [
  'not-dialled',
  'not-registered',
  'no-map-server',
  'not-resolved',
  'no-locator',
  'routing-loop',
  'no-route',
  'send-refused',
  'wrong-key',
  'plane-not-offered',
  'rco-not-offered',
  'wrong-instance',
  'not-listening',
  'udp-blocked',
];

export class Health {
  judgement: Judgement = { state: 'unknown' };
  /** When a packet, a probe or an answer of the peer's was last accepted. */
  heardAt = LONG_AGO;
  roundTripMs: number | undefined;
  #roundAt = LONG_AGO;
  #memoryMs = 0;
  /** What its last answer said was wrong. */
  #complaint: Cause | undefined;
  /** When it last showed that it knows probes, by an answer or by a probe of its own. */
  #spokeAt = LONG_AGO;
  #answeredAt = LONG_AGO;
  #packets = 0;
  readonly #signs = new Map<Sign, number>();

  /** It knows probes, unless its packets have gone on coming for a long time without any. */
  get canBeProbed(): boolean {
    return this.#spokeAt > LONG_AGO && this.heardAt - this.#spokeAt < HEARD_FOR_MS;
  }

  /** Returns whether it is time for a round of probes, and if so takes it as begun. */
  beginRound(now: number, intervalMs: number, { isDown }: Liveness): boolean {
    const isSlow = isDown && !this.canBeProbed && this.judgement.state !== 'down';
    const interval = Math.max(intervalMs, isSlow ? SLOW_INTERVAL_MS : 0);
    if (now - this.#roundAt < interval) return false;
    this.#roundAt = now;
    this.#memoryMs = ROUNDS_REMEMBERED * interval;
    return true;
  }

  answered(now: number, complaint: Cause | undefined): void {
    this.heardAt = this.#spokeAt = this.#answeredAt = now;
    this.#complaint = complaint;
  }

  /** If the peer has just started or come back, the probes that it missed say nothing, and a round is due. */
  probedUs(now: number, liveness: Liveness): void {
    if (now - this.#spokeAt > this.#memoryMs) {
      liveness.reset();
      this.#signs.clear();
      this.#roundAt = LONG_AGO;
    } else if (liveness.misses > 0) {
      this.note(now, 'probe');
    }
    this.heardAt = this.#spokeAt = now;
  }

  /** Takes the count of the packets accepted from it. */
  count(now: number, packets: number): void {
    if (packets !== this.#packets) this.heardAt = now;
    this.#packets = packets;
  }

  /** What was seen before the peer's last answer says nothing of its silence since. */
  note(at: number, sign: Sign): void {
    this.#signs.set(sign, at);
  }

  /** Its mapping has come, so the want of one explains nothing any more. */
  mapped(): void {
    for (const sign of ['no-map-server', 'not-registered', 'not-resolved'] as const) this.#signs.delete(sign);
  }

  /**
   * Returns whether the state has changed. `isForeign` says that its router need not know probes. Probes do not
   * pass through this site's device, so they cannot show that it is down.
   */
  judge(now: number, liveness: Liveness, isForeign: boolean, isOwnDeviceUp = true): boolean {
    const { state } = this.judgement;
    if (liveness.state === 'up')
      this.judgement = this.#complaint ? { state: 'down', cause: this.#complaint } : UP;
    else if (liveness.isDown || (!this.canBeProbed && this.heardAt > LONG_AGO))
      this.judgement = this.#explainSilence(now, isForeign);
    if (this.judgement === UP && !isOwnDeviceUp) this.judgement = { state: 'down', cause: 'own-device-down' };
    return this.judgement.state !== state;
  }

  #explainSilence(now: number, isForeign: boolean): Judgement {
    const { canBeProbed, heardAt } = this;
    // Hosts ration ICMP errors, so a peer that cannot be probed keeps its signs for longer, until a packet comes.
    const recent = now - this.#memoryMs;
    const notBefore = canBeProbed ? recent : Math.max(now - 3 * this.#memoryMs, Math.min(heardAt, recent));
    const shows = (sign: Sign): boolean =>
      (this.#signs.get(sign) ?? LONG_AGO) > Math.max(notBefore, this.#answeredAt);
    const down = (cause: Cause): Judgement => ({ state: 'down', cause });

    const named = RANKED.find(shows);
    if (named) return down(named === 'not-listening' && shows('rloc-reply') ? 'plane-not-offered' : named);
    if (canBeProbed || shows('no-answer')) {
      if (shows('rloc-reply') || (shows('tcp-reply') && shows('probe'))) return down('udp-blocked');
      return down(shows('tcp-reply') ? 'router-silent' : 'no-answer');
    }
    if (now - heardAt <= HEARD_FOR_MS) return UP;
    // An answer to an RLOC-probe shows that a router runs, and not that the tunnel works.
    return shows('rloc-reply') && !isForeign ? down('udp-blocked') : { state: 'unknown', cause: 'not-heard' };
  }
}
