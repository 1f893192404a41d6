import { Protocol } from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import { dissect } from '@underpass/inspect';
import { Problem } from '@underpass/service-kit';
import type { NextPacketRequest } from '../../api/hosts.ts';
import type { Journey } from '../../api/packets.ts';
import type { Host } from './host-table.ts';

const MOST_WATCHES = 64;
const PORTS_LENGTH = 4;

const PROTOCOLS = { tcp: [Protocol.tcp], udp: [Protocol.udp], icmp: [Protocol.icmp, Protocol.icmpv6] };
const WITH_PORTS: readonly number[] = [Protocol.tcp, Protocol.udp, Protocol.sctp];

interface Watch {
  readonly request: NextPacketRequest;
  readonly answer: (journey: Promise<Journey>) => void;
}

function isPortAt({ view }: Packet, header: number, port: number): boolean {
  return view.getUint16(header) === port || view.getUint16(header + 2) === port;
}

function hasPort(packet: Packet, port: number): boolean {
  const { protocol, fragment, transport, end } = packet.ip;
  if (!WITH_PORTS.includes(protocol) || fragment === 'later' || transport + PORTS_LENGTH > end) return false;
  return isPortAt(packet, transport, port);
}

function matchesOuter({ protocol, port }: NextPacketRequest, packet: Packet): boolean {
  if (protocol !== undefined && !PROTOCOLS[protocol].some((each) => each === packet.ip.protocol))
    return false;
  return port === undefined || hasPort(packet, port);
}

/** Whether any TCP, UDP or ICMP header of a frame matches, so that a filter also finds what a tunnel carries. */
function matchesAnyLayer({ protocol, port }: NextPacketRequest, packet: Packet): boolean {
  return dissect(packet.bytes(), { link: 'ip' }).some(({ name, offset, length }) => {
    if (protocol !== undefined && !name.startsWith(protocol)) return false;
    if (port === undefined) return true;
    return (
      ['tcp', 'udp'].includes(name) && length >= PORTS_LENGTH && isPortAt(packet, packet.start + offset, port)
    );
  });
}

function matches(request: NextPacketRequest, { site, underlay }: Host, packet: Packet): boolean {
  const { from = site, minLength = 0 } = request;
  if (from !== site || packet.ip.version === 0 || packet.length < minLength) return false;
  return matchesOuter(request, packet) || (underlay && matchesAnyLayer(request, packet));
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
  offer(sender: Host, packet: Packet, trace: () => Promise<Journey>): boolean {
    let journey: Promise<Journey> | undefined;
    const served = [...this.#watches].filter(({ request }) => matches(request, sender, packet));
    for (const watch of served) {
      journey ??= trace();
      this.#watches.delete(watch);
      watch.answer(journey);
    }
    return journey !== undefined;
  }
}
