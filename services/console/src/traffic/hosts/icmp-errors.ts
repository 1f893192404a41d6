import { Meter } from '@underpass/checksum';
import type { icmp } from '@underpass/codecs/wire';
import { Batch, type Packet, tooBigReply, unreachableReply } from '@underpass/dataplane';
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

type SentPacket = (id: number) => Packet | undefined;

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
  report(envelope: Envelope, sent: SentPacket): void {
    const { arena } = this.#traffic;
    for (const { bytes } of envelope.replies.slice(0, MOST_ERRORS)) {
      arena.reset();
      this.#hand(arena.load(bytes, (bytes[0] ?? 0) >> 4 === 6 ? 'ipv6' : 'ipv4', 0));
    }
    if (this.#host.underlay) this.#reportTooBig(envelope, sent);
    else this.#reportUnreachable(envelope, sent);
  }

  /** A link's MTU can shrink below that of the device. An emulated site would know, so the program is told. */
  #reportTooBig({ verdicts, from, to }: Envelope, sent: SentPacket): void {
    const { arena, topology } = this.#traffic;
    for (const { id } of verdicts.filter(({ reason }) => reason === 'link-mtu').slice(0, MOST_ERRORS)) {
      const packet = sent(id);
      if (packet) this.#hand(tooBigReply(arena, packet, topology.linkFrom(from, to).mtu, uncounted));
    }
  }

  #reportUnreachable({ verdicts, to }: Envelope, sent: SentPacket): void {
    const { arena, hosts } = this.#traffic;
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

  /** An error from the underlay is addressed to a locator, so only a program that holds the locators gets it. */
  #hand(error: Packet | undefined): void {
    const { hosts } = this.#traffic;
    const { underlay, site } = this.#host;
    if (error === undefined || (!underlay && hosts.receiverOf(site, error) !== this.#host)) return;
    const batch = new Batch();
    batch.add(error);
    hosts.handTo(this.#host, batch);
  }
}
