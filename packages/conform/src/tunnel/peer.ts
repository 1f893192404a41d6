// The implementation under test, as cases see it: send it a packet, and learn whether its host answered.

import { formatAddress } from '@underpass/codecs';
import { ethernet, fragmentsOf, type neighbours } from '@underpass/codecs/wire';
import { Deadline, type Evidence, Skip } from '../case.ts';
import { PathLoss } from '../path-loss.ts';
import { Bell, Pace } from '../timing.ts';
import { type Draft, Drafter, type DraftOptions } from './draft.ts';
import type { Heard, Link } from './link.ts';
import { answerTo, frameOf, question } from './neighbours.ts';
import { type Probe, type ProbeKind, type ProbeOptions, Prober, quoteIn } from './probe.ts';
import { type Answer, Reader } from './reader.ts';
import type { Hosts, Target } from './target.ts';

/** A packet to send: an ordinary one, but for what is set here. */
export interface Craft extends ProbeOptions, DraftOptions {
  /** Completes "a packet with". */
  readonly what?: string;
  readonly kind?: ProbeKind | undefined;
  /** Of the inner packet. */
  readonly version?: number;
  /** Cuts the inner packet into fragments with this much data. */
  readonly fragmentSize?: number;
  /** An ICMP error that calls it too big counts as an answer. */
  readonly mayBeTooBig?: boolean;
  /** How often it must go unanswered between two answered controls to count as dropped, on a clean path. */
  readonly silences?: number;
  /** The user has said that the host answers this kind and version. So its controls are the usual packets. */
  readonly isPromised?: boolean;
  /** Goes first, whatever becomes of it. */
  readonly before?: Craft;
  edit?(draft: Draft, peer: Peer): void;
}

export interface Exchange {
  readonly probe: Probe;
  readonly sent: Evidence | undefined;
  /** Undefined if the packet was dropped. */
  readonly answer: Answer | undefined;
}

export interface Answered extends Exchange {
  readonly answer: Answer;
}

interface Attempt extends Exchange {
  sent: Evidence | undefined;
  answer: Answer | undefined;
  readonly mayBeTooBig: boolean;
  sentAt: number;
}

/** A host that must first learn an MTU or a neighbour loses a packet or two, which is not a drop by the peer. */
const SILENCES = 3;
const LEAST_GRACE_MS = 100;
const LEAST_PATIENCE_MS = 400;
const MOST_PATIENCE_MS = 1000;
/** Linux sends a host six ICMP errors at once, and then one a second. */
const ERROR_GAP_MS = 1020;
const MOST_MISSES = { usual: 16, other: 3 } as const;
const CONTACT = { rounds: 12, waitMs: 400 } as const;
const KIND_NAMES = {
  echo: 'echo requests',
  tcp: 'TCP to a closed port',
  udp: 'UDP to a closed port',
} as const;

export class Peer {
  readonly target: Target;
  readonly link: Link;
  readonly reader: Reader;
  readonly bell: Bell = new Bell();
  /** Of the packet that the host is known to answer. Compact LISP carries no ICMP. */
  readonly usualKind: ProbeKind;
  /** Whether anything came through the tunnel, answer or not. */
  hasSpoken = false;
  readonly #deadline: Deadline;
  readonly #drafter: Drafter;
  readonly #path = new PathLoss();
  readonly #prober = new Prober();
  readonly #attempts: Attempt[] = [];
  readonly #macs = new Map<string, Uint8Array>();
  /** The kinds of packet that the host does not answer, each with the words for that. */
  readonly #ignored = new Set<string>();
  readonly #errorPace = new Pace(ERROR_GAP_MS);
  #limitsErrors = false;
  #sendsFrames = false;
  #isAnsweringNeighbour = false;
  #roundTripMs = 0;

  constructor(target: Target, makeLink: (hear: (heard: Heard) => void, bell: Bell) => Link) {
    this.target = target;
    this.usualKind = target.plane.omitsInnerChecksum ? 'tcp' : 'echo';
    this.#deadline = new Deadline(target);
    this.#drafter = new Drafter(target);
    this.reader = new Reader(target, {
      answer: (answer) => this.#take(answer),
      neighbour: (announcement) => this.#meet(announcement),
    });
    this.link = makeLink((heard) => {
      this.hasSpoken = true;
      this.reader.read(heard);
    }, this.bell);
  }

  /** Every exchange so far that got an answer. */
  get answered(): Answered[] {
    return this.#attempts.filter((each): each is Attempt & Answered => each.answer !== undefined);
  }

  /** The length of the Ethernet header before each inner IP packet, or 0 if there is none. */
  get framing(): number {
    return this.#sendsFrames || !this.target.plane.payloads.includes('ipv4') ? ethernet.HEADER_LENGTH : 0;
  }

  /** How long an answer may take. */
  get patienceMs(): number {
    return Math.min(MOST_PATIENCE_MS, Math.max(LEAST_PATIENCE_MS, 8 * this.#roundTripMs));
  }

  /** Finds out whether the peer takes IP packets or frames, and the MAC addresses. False if nothing answers. */
  async makeContact(): Promise<boolean> {
    const { plane, hosts } = this.target;
    const prefersFrames = !plane.payloads.includes('ipv4');
    const mayUseFrames = plane.payloads.includes('ethernet');
    for (let round = 0; round < CONTACT.rounds; round++) {
      // The other way is tried in every third round. Without frames, an Underpass router on TUN is reached too.
      this.#sendsFrames = mayUseFrames && prefersFrames !== (round % 3 === 2);
      if (this.#sendsFrames && !(await this.#resolve(hosts[0]))) continue;
      const attempt = await this.#send({});
      if (!(await this.bell.until(() => attempt.answer, CONTACT.waitMs))) continue;
      for (const other of this.#sendsFrames ? hosts.slice(1) : []) {
        for (let tries = 0; tries < MOST_MISSES.other && !(await this.#resolve(other)); tries++);
      }
      return true;
    }
    return false;
  }

  /** Sends a packet until it is answered, or until it has been dropped too often for the path to be the cause. */
  async exchange(craft: Craft): Promise<Exchange> {
    const { kind = this.usualKind, version = this.target.hosts[0].version, silences = SILENCES } = craft;
    const isUsual = craft.isPromised || (kind === this.usualKind && version === this.target.hosts[0].version);
    const ignored = `the host does not answer ${KIND_NAMES[kind]} over IPv${version}`;
    if (!isUsual && this.#ignored.has(ignored)) throw new Skip(ignored);

    const graceMs = Math.min(this.patienceMs, Math.max(LEAST_GRACE_MS, 4 * this.#roundTripMs));
    if (craft.before) {
      const first = await this.#send(craft.before);
      await this.bell.until(() => first.answer, graceMs);
    }
    const attempts: [Attempt, ...Attempt[]] = [await this.#send(craft)];
    const found = (): Attempt | undefined => attempts.find(({ answer }) => answer);
    const control = isUsual ? {} : { kind, version };
    for (let silent = 0, unheard = 0; !(await this.bell.until(found, graceMs)); ) {
      if (silent >= Math.max(silences, this.#path.triesNeeded)) break;
      // The number of controls varies, so that a path that drops every nth packet cannot always hit ours.
      const controls = [await this.#send(control)];
      if (attempts.length % 2 === 0 && kind !== 'udp') controls.push(await this.#send(control));
      attempts.push(await this.#send(craft));
      controls.push(await this.#send(control));
      const allPassed = (): true | undefined => controls.every(({ answer }) => answer) || undefined;
      await this.bell.until(allPassed, this.patienceMs);
      if (allPassed()) silent++;
      // A missing ICMP error is more likely the host's rate limit than a loss.
      else if (kind === 'udp') this.#limitsErrors = true;

      unheard = controls.some(({ answer }) => answer) ? 0 : unheard + 1;
      if (kind !== 'udp' && (isUsual || unheard === 0))
        for (const { answer } of controls) this.#path.count(answer !== undefined);
      const allowance = this.#path.triesNeeded;
      if (this.#path.silentInARow >= MOST_MISSES.usual + allowance)
        throw this.#path.silence(attempts[0].sent);
      if (isUsual || found() || unheard < MOST_MISSES.other + allowance) continue;
      await this.exchange({});
      this.#ignored.add(ignored);
      throw new Skip(ignored);
    }
    return found() ?? attempts[0];
  }

  /** For a packet that the case needs answered, but does not judge. */
  async ask(craft: Craft): Promise<Answered> {
    const { answer, ...rest } = await this.exchange(craft);
    if (!answer) throw new Skip(`no answer to a packet with ${craft.what ?? 'nothing unusual'}`);
    return { answer, ...rest };
  }

  /** For a case that does its own sending. The exchange gains its answer when that comes. */
  prepare(craft: Craft): { readonly exchange: Exchange; readonly draft: Draft } {
    const { attempt, drafts } = this.#prepare(craft);
    return { exchange: attempt, draft: drafts[0] as Draft };
  }

  hostsOf(version: number): Hosts {
    const hosts = this.target.hosts.find((each) => each.version === version);
    if (!hosts) throw new Skip(`needs a --from and a --to of IPv${version}`);
    return hosts;
  }

  #prepare(craft: Craft): { attempt: Attempt; drafts: Draft[] } {
    this.#deadline.check();
    const [usual] = this.target.hosts;
    const hosts = this.hostsOf(craft.version ?? usual.version);
    const probe = this.#prober.make(craft.kind ?? this.usualKind, hosts, craft);
    const { packet } = probe;
    const pieces = craft.fragmentSize
      ? fragmentsOf(packet, craft.fragmentSize, this.#attempts.length)
      : [packet];
    const mac = this.#sendsFrames && (this.#macOf(hosts) ?? this.#macOf(usual));
    const drafts = pieces.map((piece) => {
      const draft = mac
        ? this.#drafter.draft(frameOf(mac, piece), 'ethernet', craft)
        : this.#drafter.draft(piece, hosts.version === 4 ? 'ipv4' : 'ipv6', craft);
      craft.edit?.(draft, this);
      return draft;
    });
    const attempt = {
      probe,
      sent: undefined,
      answer: undefined,
      sentAt: 0,
      mayBeTooBig: craft.mayBeTooBig ?? false,
    };
    this.#attempts.push(attempt);
    return { attempt, drafts };
  }

  async #send(craft: Craft): Promise<Attempt> {
    if (craft.kind === 'udp' && this.#limitsErrors) await this.#errorPace.turn();
    const { attempt, drafts } = this.#prepare(craft);
    for (const draft of drafts) {
      const sent = await this.link.send(draft);
      attempt.sent ??= sent;
    }
    attempt.sentAt = performance.now();
    return attempt;
  }

  #take(answer: Answer): void {
    const attempt = this.#attempts.findLast(
      ({ probe, mayBeTooBig }) => probe.isAnsweredBy(answer) || (mayBeTooBig && probe.isTooBigBy(answer)),
    );
    if (!attempt || attempt.answer) return;
    attempt.answer = answer;
    if (quoteIn(answer)) this.#errorPace.restart();
    if (attempt.sentAt > 0) this.#roundTripMs += (performance.now() - attempt.sentAt - this.#roundTripMs) / 4;
    this.bell.ring();
  }

  #macOf({ nextHop }: Hosts): Uint8Array | undefined {
    return this.#macs.get(formatAddress(nextHop));
  }

  async #resolve(hosts: Hosts): Promise<boolean> {
    this.#deadline.check();
    if (!this.#macOf(hosts)) await this.link.send(this.#drafter.draft(question(hosts), 'ethernet'));
    return (await this.bell.until(() => this.#macOf(hosts), CONTACT.waitMs)) !== undefined;
  }

  #meet(announcement: neighbours.Announcement): void {
    const { hosts, plane } = this.target;
    const address = formatAddress(announcement.address);
    if (hosts.some(({ nextHop }) => formatAddress(nextHop) === address))
      this.#macs.set(address, announcement.mac);
    this.bell.ring();
    const frame = plane.payloads.includes('ethernet') && answerTo(announcement, hosts);
    // One at a time, so that a storm of questions cannot crowd out the cases.
    if (!frame || this.#isAnsweringNeighbour) return;
    this.#isAnsweringNeighbour = true;
    const done = (): void => {
      this.#isAnsweringNeighbour = false;
    };
    // A link that cannot send fails the next case as well, which reports it.
    this.link.send(this.#drafter.draft(frame, 'ethernet')).then(done, done);
  }
}
