import { Meter } from '@underpass/checksum';
import type { icmp } from '@underpass/codecs/wire';
import { Batch, type Packet, unreachableReply } from '@underpass/dataplane';
import type { Envelope, Verdict } from '@underpass/fabric';
import type { Traffic } from '../traffic.ts';
import type { Host } from './host-table.ts';

const UNREACHABLE: Partial<Record<Verdict['reason'], icmp.Unreachable>> = {
  'no-mapping': 'network',
  'no-common-plane': 'network',
  'no-host': 'host',
};

/** As long as a router waits for ARP. A program that is only starting has attached by then. */
const HOST_PATIENCE_MS = 3000;
/** For each batch, and also the most that wait. Errors must be limited in rate (RFC 4443, 2.4). */
const MOST_ERRORS = 16;

const uncounted = new Meter();

/** Tells a host why its packets did not arrive, as the routers of a real network would. */
export class IcmpErrors {
  readonly #traffic: Traffic;
  readonly #host: Host;
  #waiting = 0;

  constructor(traffic: Traffic, host: Host) {
    this.#traffic = traffic;
    this.#host = host;
  }

  /** `sent` resets the arena, and gives the packet of that id as the host sent it. */
  report({ replies, verdicts, to }: Envelope, sent: (id: number) => Packet | undefined): void {
    const { arena, hosts } = this.#traffic;
    for (const { bytes } of replies.slice(0, MOST_ERRORS)) {
      arena.reset();
      this.#hand(arena.load(bytes, (bytes[0] ?? 0) >> 4 === 6 ? 'ipv6' : 'ipv4', 0));
    }
    const unreachable = verdicts.filter(({ reason }) => reason in UNREACHABLE);
    for (const { id, reason } of unreachable.slice(0, MOST_ERRORS)) {
      const what = UNREACHABLE[reason] ?? 'network';
      const answer = (): void => {
        const packet = sent(id);
        const hasCome = packet && what === 'host' && hosts.receiverOf(to, packet);
        if (packet && !hasCome) this.#hand(unreachableReply(arena, packet, what, uncounted));
      };
      if (what === 'host') this.#later(answer);
      else answer();
    }
  }

  #later(answer: () => void): void {
    if (this.#waiting === MOST_ERRORS) return;
    this.#waiting++;
    setTimeout(() => {
      this.#waiting--;
      answer();
    }, HOST_PATIENCE_MS).unref();
  }

  /** An error from the underlay is addressed to a locator, and so is not the host's. */
  #hand(error: Packet | undefined): void {
    const { hosts } = this.#traffic;
    if (error === undefined || hosts.receiverOf(this.#host.site, error) !== this.#host) return;
    const batch = new Batch();
    batch.add(error);
    hosts.handTo(this.#host, batch);
  }
}
