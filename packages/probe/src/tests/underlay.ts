// The tests that go to the endpoint outside the tunnel. Most send altered copies of an outer packet that the tunnel
// device made, so that the underlay treats them as it treats the real ones.

import { type Address, formatAddress } from '@underpass/codecs';
import { buildPacket, ip, neighbours, Protocol, sameAddress, udp, viewOf } from '@underpass/codecs/wire';
import type { Hop, Measured } from '@underpass/diagnose';
import { CLOSED_PORT, LIMITS } from '../limits.ts';
import type { Prober } from '../prober.ts';
import { type Flow, isAnswered, type Request } from '../request.ts';
import { innerSender, type Outer, type Sighting } from '../sighting.ts';
import type { Watcher } from '../watcher.ts';

const PINGS = 3;
/** The trace gives up after so many hops in a row have said nothing. */
const SILENT_HOPS = 2;
/** Linux's default, and the port that was assigned later. Each end takes one or the other unless it is told. */
const VXLAN_PORTS = [8472, 4789];

export async function pingEndpoint(prober: Prober, flow: Flow): Promise<Request[]> {
  const pings: Request[] = [];
  while (pings.length < PINGS && !pings.some(isAnswered))
    pings.push(...(await prober.ask(flow, { kind: 'echo' })));
  return pings;
}

/** Experiments with an outer packet that got no answer. */
export class OuterTrials {
  readonly #prober: Prober;
  readonly #watcher: Watcher;
  readonly #flow: Flow;
  readonly #sighting: Sighting;
  readonly #outer: Outer;

  constructor(prober: Prober, watcher: Watcher, flow: Flow, sighting: Sighting) {
    this.#prober = prober;
    this.#watcher = watcher;
    this.#flow = flow;
    this.#sighting = sighting;
    this.#outer = sighting.outer as Outer;
  }

  /** Looks for a change that gets the packet answered. */
  async findCure(): Promise<Measured['cure']> {
    const { plane, port } = this.#outer;
    if (port === undefined) return undefined;
    const flaw = this.#hasChecksum ? this.#sighting.tapped.isUnfinished && 'unfinished' : 'zero';
    if (flaw && (await this.#isAnswered(this.#copy({ checksum: 'final' })))) {
      // If the tunnel device's own packets are answered too by now, then the path has merely come back.
      const answers = await this.#drawsAnswer(() =>
        this.#prober.ask(this.#prober.openFlow(), { kind: 'echo' }),
      );
      return answers ? undefined : { checksum: flaw };
    }
    if (plane !== 'vxlan' || (await this.#hasListener())) return undefined;
    for (const other of VXLAN_PORTS.filter((each) => each !== port))
      if (await this.#isAnswered(this.#copy({ port: other }))) return { port: other };
    return undefined;
  }

  /**
   * An endpoint that refuses a closed port, and not the tunnel's, seems to listen there. Trying other ports would then
   * only draw errors, which would mislead whoever reads a capture from that end.
   */
  async #hasListener(): Promise<boolean> {
    if (this.#watcher.outerErrors.some(({ icmp }) => icmp === 'unreachable')) return false;
    return this.#prober.waitForAll(await this.#prober.ask(this.#flow, { kind: 'udp', port: CLOSED_PORT }));
  }

  /**
   * Asks the next hop for its MAC address, through the tunnel. The kernel never does where the entry is permanent,
   * and it has no way to if the tunnel has no flood entry.
   */
  async askForMac(nextHop: Address): Promise<Address | undefined> {
    const { start, frame, port } = this.#outer;
    const prober = this.#prober;
    const mac = innerSender(this.#sighting);
    if (!mac || port === undefined || nextHop.length !== prober.source.length) return undefined;
    const { bytes } = this.#sighting.tapped;
    const request = neighbours.question({ address: prober.source, mac }, nextHop);
    const answer = (): Address | undefined =>
      [...this.#watcher.returned, ...this.#watcher.overheard]
        .filter(({ tapped, outer }) => !tapped.isOutgoing && outer?.frame)
        .map(({ tapped, outer }) => neighbours.read(tapped.bytes.subarray(outer?.frame)))
        .find((heard) => heard && !heard.wanted && sameAddress(heard.address, nextHop))?.mac;
    await prober.replay(
      this.#flow,
      this.#copy({ payload: Buffer.concat([bytes.subarray(start, frame), request]) }),
    );
    await prober.wait(prober.patienceMs, answer);
    return answer();
  }

  /** Sends the packet and a ping with each TTL in turn. Where only the ping gets further, the tunnel is filtered. */
  async trace(hops: Hop[]): Promise<void> {
    const endpoint = formatAddress(this.#outer.destination);
    const isSilent = ({ tunnel, ping }: Hop): boolean => !tunnel && !ping;
    for (let ttl = 1; ttl <= LIMITS.hops; ttl++) {
      let hop = await this.#tryHop(ttl);
      if (!hop.tunnel && hop.ping && hop.ping !== endpoint)
        hop = { ...hop, tunnel: (await this.#tryHop(ttl)).tunnel };
      hops.push(hop);
      if (hop.ping === endpoint || (ttl >= SILENT_HOPS && hops.slice(-SILENT_HOPS).every(isSilent))) return;
    }
  }

  get #hasChecksum(): boolean {
    return (
      this.#sighting.tapped.bytes.readUInt16BE(this.#outer.start - udp.HEADER_LENGTH + udp.Field.checksum) !==
      0
    );
  }

  /** The tunnel packet goes first, so a router that rations its ICMP errors withholds the ping's instead. */
  async #tryHop(ttl: number): Promise<Hop> {
    const prober = this.#prober;
    const errors = this.#watcher.outerErrors;
    const earlier = errors.length;
    await prober.replay(this.#flow, this.#copy({ ttl }));
    const [ping] = await prober.ask(this.#flow, { kind: 'echo', ttl });
    const expiry = () =>
      errors.slice(earlier).find(({ icmp, quoted }) => icmp === 'time-exceeded' && quoted && !quoted.icmp);
    await prober.wait(prober.patienceMs, () => isAnswered(ping) || (ping.expiredAt && expiry()));
    const [tunnel, pinged] = [expiry()?.source, isAnswered(ping) ? ping.destination : ping.expiredAt];
    return { ttl, tunnel: tunnel && formatAddress(tunnel), ping: pinged && formatAddress(pinged) };
  }

  #isAnswered(packet: Uint8Array): Promise<boolean> {
    return this.#drawsAnswer(() => this.#prober.replay(this.#flow, packet));
  }

  async #drawsAnswer(send: () => Promise<unknown>): Promise<boolean> {
    const { returned } = this.#watcher;
    const earlier = returned.length;
    await send();
    return this.#prober.wait(this.#prober.patienceMs, () =>
      returned
        .slice(earlier)
        .some(({ outer }) => outer && sameAddress(outer.destination, this.#outer.source)),
    );
  }

  /** A captured packet may lack the checksum that the NIC would have finished, so UDP is built anew. */
  #copy(changes: { ttl?: number; port?: number; checksum?: 'final'; payload?: Buffer }): Buffer {
    const { bytes } = this.#sighting.tapped;
    const { source, destination, sourcePort, start } = this.#outer;
    const { ttl = ip.DEFAULT_TTL, port = this.#outer.port } = changes;
    if (port === undefined) {
      const copy = Buffer.from(bytes);
      ip.setTtl(viewOf(copy), 0, ttl);
      return copy;
    }
    return buildPacket({
      ...{ source, destination, protocol: Protocol.udp, ttl, sourcePort, destinationPort: port },
      trafficClass: ip.trafficClass(viewOf(bytes), 0),
      payload: changes.payload ?? bytes.subarray(start),
      checksum: changes.checksum ?? (this.#hasChecksum ? 'final' : 'none'),
    });
  }
}
