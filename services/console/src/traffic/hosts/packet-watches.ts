import { Protocol } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import { Problem } from '@underpass/service-kit';
import type { NextPacketRequest } from '../../api/hosts.ts';
import type { Journey } from '../../api/packets.ts';

const MOST_WATCHES = 64;

const PROTOCOLS = { tcp: [Protocol.tcp], udp: [Protocol.udp], icmp: [Protocol.icmp, Protocol.icmpv6] };
const WITH_PORTS: readonly number[] = [Protocol.tcp, Protocol.udp, Protocol.sctp];

interface Watch {
  readonly request: NextPacketRequest;
  readonly answer: (journey: Promise<Journey>) => void;
}

function hasPort({ ip, view }: Packet, port: number): boolean {
  if (!WITH_PORTS.includes(ip.protocol) || ip.fragment === 'later' || ip.transport + 4 > ip.end) return false;
  return view.getUint16(ip.transport) === port || view.getUint16(ip.transport + 2) === port;
}

function matches(
  { from, protocol, port, minLength = 0 }: NextPacketRequest,
  site: string,
  packet: Packet,
): boolean {
  if ((from !== undefined && from !== site) || packet.ip.version === 0 || packet.length < minLength)
    return false;
  if (protocol !== undefined && !PROTOCOLS[protocol].some((each) => each === packet.ip.protocol))
    return false;
  return port === undefined || hasPort(packet, port);
}

/** Those who wait for the journey of a program's next packet. */
export class PacketWatches {
  readonly #watches = new Set<Watch>();

  get size(): number {
    return this.#watches.size;
  }

  /** Undefined if `signal` aborts before a packet matches. */
  async next(request: NextPacketRequest, signal: AbortSignal): Promise<Journey | undefined> {
    if (this.size >= MOST_WATCHES) {
      throw new Problem(429, `${MOST_WATCHES} requests are waiting for a packet, which is the limit`);
    }
    return new Promise((answer) => {
      const watch = { request, answer };
      this.#watches.add(watch);
      signal.addEventListener('abort', () => this.#watches.delete(watch) && answer(undefined));
    });
  }

  /** If anyone waits for this classified packet, calls `trace` to send it, and returns true. */
  offer(site: string, packet: Packet, trace: () => Promise<Journey>): boolean {
    let journey: Promise<Journey> | undefined;
    const served = [...this.#watches].filter(({ request }) => matches(request, site, packet));
    for (const watch of served) {
      journey ??= trace();
      this.#watches.delete(watch);
      watch.answer(journey);
    }
    return journey !== undefined;
  }
}
