// Runs the tests in order, and gathers what they found.

import { formatAddress, parseAddress } from '@underpass/codecs';
import type {
  Count,
  Hop,
  Measured,
  NodeState,
  Share,
  SizeResult,
  SpreadResult,
  Undelivered,
} from '@underpass/diagnose';
import { SystemError } from '@underpass/linux';
import { CLOSED_PORT } from './limits.ts';
import { isUnicast } from './path/addresses.ts';
import { type Learnt, readPath } from './path/read-path.ts';
import { LimitReached, type Prober } from './prober.ts';
import { countOf, type Flow, isAnswered, type Kind, type Request, shareOf } from './request.ts';
import { type Contact, makeContact, type Ports } from './tests/contact.ts';
import { type Compared, compareOffload } from './tests/offload.ts';
import { testOrder } from './tests/order.ts';
import { testSize } from './tests/size.ts';
import { testSpread } from './tests/spread.ts';
import { OuterTrials, pingEndpoint } from './tests/underlay.ts';
import type { Watcher } from './watcher.ts';

/** How long it listens to the tunnel's other packets when its own get no answer. */
const OVERHEARING_MS = 2000;
/** How long it waits at the end for answers that are merely late. */
const LINGER_MS = 500;

type Writable<Fields> = { -readonly [Key in keyof Fields]: Fields[Key] };

export class Measurement {
  /** Whether the limit on time or packets cut the tests short. */
  isCutShort = false;
  readonly #prober: Prober;
  readonly #ports: Ports;
  readonly #compared: Partial<Record<Kind, Compared>> = {};
  #hasHadChances = false;
  #pings: Request[] = [];
  #size: (() => SizeResult) | undefined;
  #overtaken: Share | undefined;
  #spread: (() => SpreadResult) | undefined;
  /** The results for a silent target. They leave out the answers to altered packets, which prove nothing good. */
  #silence: (() => Measured) | undefined;

  constructor(prober: Prober, ports: Ports) {
    this.#prober = prober;
    this.#ports = ports;
  }

  async run(): Promise<NodeState> {
    const { watcher } = this.#prober;
    let path: NodeState | undefined;
    try {
      const contact = watcher && (await makeContact(this.#prober, this.#ports));
      if (!contact) await this.#compareOffloads(undefined);
      this.#hasHadChances = true;
      // Only now are the entries there that ARP, learning or a daemon makes on demand.
      path = this.#readPath();
      if (contact && path.tunnel) await this.#testTunnel(watcher, path, contact);
    } catch (error) {
      if (!(error instanceof LimitReached)) throw error;
      this.isCutShort = true;
    }
    this.#prober.collect();
    return { ...(path ?? this.#readPath()), measured: this.#silence?.() ?? this.#results() };
  }

  get #toTarget(): Request[] {
    return this.#prober.requests.filter(({ destination }) => destination === this.#prober.target);
  }

  #readPath(): NodeState {
    return readPath(this.#prober.target, this.#prober.source, this.#learnt());
  }

  /** A request says more than ARP does, which may have been flooded to every endpoint. */
  #learnt(): Learnt | undefined {
    const request = this.#toTarget.find(({ wrapped }) => wrapped);
    const { outer, tapped } = request?.wrapped ?? this.#prober.watcher?.left[0] ?? {};
    const overhead = request && tapped && tapped.bytes.length - request.length;
    return outer && { ...outer, overhead, isLookup: !request && outer.frame !== undefined };
  }

  async #testTunnel(watcher: Watcher, path: NodeState, contact: Contact): Promise<void> {
    const prober = this.#prober;
    const outside = this.#flowToEndpoint(path);
    if (outside) this.#pings = await pingEndpoint(prober, outside);
    if (!this.#toTarget.some(isAnswered)) {
      await prober.wait(prober.patienceMs, () => this.#pings.some(isAnswered));
      if (!this.#toTarget.some(isAnswered)) return this.#explainSilence(watcher, path, outside);
    }
    await this.#compareOffloads(contact);
    const longest = path.tunnel?.mtu ?? 0;
    // The many pings of the spread test may use up the target's allowance, so without TCP they come last.
    if (contact.tcp) this.#spread = await testSpread(prober, contact.tcp, contact);
    this.#size = await testSize(prober, contact, longest, randomLoss(this.#spread?.()));
    if (!contact.tcp && contact.echo) this.#spread = await testSpread(prober, contact.echo, contact);
    // Each SYN-ACK draws its own outer source port, so only resets keep to one path back.
    if (contact.tcp?.answer === 'reset') this.#overtaken = await testOrder(prober, contact.tcp);
    await prober.wait(LINGER_MS, () => this.#pings.some(isAnswered) && randomLoss(this.#spread?.()) === 0);
  }

  /** Nothing is sent to a multicast group, nor from an address that is not the node's. */
  #flowToEndpoint({ endpoint, underlay }: NodeState): Flow | undefined {
    if (!endpoint?.local || typeof underlay !== 'object' || !isUnicast(parseAddress(endpoint.address)))
      return undefined;
    try {
      return this.#prober.openFlow(parseAddress(endpoint.local), parseAddress(endpoint.address));
    } catch (error) {
      if (error instanceof SystemError) return undefined;
      throw error;
    }
  }

  async #compareOffloads(contact: Contact | undefined): Promise<void> {
    const { tcpPort = CLOSED_PORT, udpPort = CLOSED_PORT } = this.#ports;
    this.#compared.tcp = await compareOffload(this.#prober, 'tcp', contact?.tcp?.port ?? tcpPort);
    this.#compared.udp = await compareOffload(this.#prober, 'udp', udpPort);
  }

  /** Each step that shows the tunnel to work makes the later ones needless. */
  async #explainSilence(
    watcher: Watcher,
    { neighbour }: NodeState,
    outside: Flow | undefined,
  ): Promise<void> {
    const prober = this.#prober;
    const until = performance.now() + OVERHEARING_MS;
    const silence = this.#results();
    const found: Writable<Partial<Measured>> = {};
    this.#silence = () => ({ ...silence, ...found });
    watcher.overhear(outside ? [prober.target, outside.destination] : [prober.target]);

    const [shortLived] = await prober.ask(prober.openFlow(), { kind: 'echo', ttl: 1 });
    await prober.wait(prober.patienceMs, () => shortLived.expiredAt);
    if (shortLived.wrapped && shortLived.expiredAt) found.farNode = formatAddress(shortLived.expiredAt);

    const sighting = this.#toTarget.find(({ wrapped }) => wrapped)?.wrapped ?? watcher.left[0];
    // A segment of GTE's TCP stream belongs to a live connection, and is not for copying.
    if (outside && sighting && sighting.outer?.plane !== 'gte' && watcher.returned.length === 0) {
      const trials = new OuterTrials(prober, watcher, outside, sighting);
      const mac = neighbour?.mac && (await trials.askForMac(parseAddress(neighbour.address)));
      if (mac) found.nextHopMac = formatAddress(mac);
      else {
        const hops: Hop[] = [];
        found.trace = hops;
        await trials.trace(hops);
        found.cure = await trials.findCure();
      }
    }
    await prober.wait(until - performance.now());
  }

  #results(): Measured {
    const { watcher } = this.#prober;
    const requests = this.#toTarget;
    const own = requests.filter(({ flow }) => flow);
    const finished = (kind: Kind): Count => countOf(own.filter((each) => each.kind === kind));
    const { tcp, udp } = this.#compared;
    const times = requests.flatMap(({ roundTripMs }) => roundTripMs ?? []).sort((a, b) => a - b);
    const median = times[times.length >> 1];
    return {
      isWatched: watcher !== undefined,
      left: watcher?.left.length ?? 0,
      returned: watcher?.returned.length ?? 0,
      undelivered: undelivered(requests),
      echo: finished('echo'),
      tcp: finished('tcp'),
      udp: finished('udp'),
      kernelTcp: countOf(tcp?.offloaded ?? []),
      kernelUdp: countOf(udp?.offloaded ?? []),
      isOffloaded: requests.some(({ flow, wasUnfinished }) => !flow && wasUnfinished),
      isAnswered: requests.some(isAnswered),
      isSilent: this.#hasHadChances && !watcher?.hasMissedPackets && !requests.some(isAnswered),
      roundTripMs: median === undefined ? undefined : Math.max(0, Math.round(median * 100) / 100),
      endpointAnswers: this.#pings.length > 0 ? this.#pings.some(isAnswered) : undefined,
      overtaken: this.#overtaken,
      answeredTwice: shareOf(
        own.filter(({ isAnsweredTwice }) => isAnsweredTwice),
        own,
      ),
      // What the capture missed would read as lost.
      ...(!watcher?.hasMissedPackets && { size: this.#size?.(), spread: this.#spread?.() }),
    };
  }
}

/** The share that was lost of the flows that work at all. */
function randomLoss(spread: SpreadResult | undefined): number {
  const alive = spread?.flows.filter(({ answered }) => answered > 0) ?? [];
  const total = (key: 'sent' | 'answered'): number => alive.reduce((sum, flow) => sum + flow[key], 0);
  return alive.length > 0 ? 1 - total('answered') / total('sent') : 0;
}

function undelivered(requests: readonly Request[]): Undelivered | undefined {
  const outer = requests.find(({ returned, answer }) => returned && !answer)?.returned?.outer;
  return outer && { from: formatAddress(outer.source), port: outer.port, instance: outer.instance };
}
