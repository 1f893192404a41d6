import { type Fabric, isInForce, isNobodyThere, type Lease } from '@underpass/fabric';
import type { Shell, Subject } from '@underpass/service-kit';
import { messageOf, Problem } from '@underpass/service-kit';
import type { Topology } from '@underpass/topology';
import { AggregatorRegistry, type Registry } from 'prom-client';
import { z } from 'zod';
import { missingReplicas, missingServices, serves } from './coverage.ts';
import type { LeaseStore } from './lease-store.ts';
import type { LiveTopology } from './live-topology.ts';
import {
  ANNOUNCE_SUBJECT,
  answerSchema,
  decode,
  encode,
  type Member,
  memberSchema,
  type Question,
  questionSubject,
  ROLL_CALL_SUBJECT,
  replicaLabel,
} from './messages.ts';
import { isPacketRole, type Replica, ROLES, type Role } from './roles.ts';
import type { SettingsStore } from './store.ts';

const TIMEOUT_MS: Readonly<Record<Question, number>> = { status: 2000, metrics: 2000, apply: 10_000 };
/** A replica whose lease was revoked is probably frozen, and must not hold up every answer. */
const REVOKED_TIMEOUT_MS = 200;

export interface ServiceStatus {
  readonly name: string;
  readonly role: Role;
  readonly replica: Replica;
  readonly pid: number;
  readonly ready: boolean;
  readonly reasons: readonly string[];
}

export interface FleetStatus {
  readonly ready: boolean;
  readonly reasons: string[];
  /** It is short of a replica, whose flows the others carry. */
  readonly degraded: boolean;
  readonly degradedReasons: string[];
  readonly services: readonly ServiceStatus[];
}

interface Answer {
  readonly member: Member;
  readonly value?: unknown;
  readonly failure?: string;
}

const ID_DIGITS = 8;

/** Samples with equal labels are added up, so a process that has a twin, as a second console has, gets its id. */
function distinctLabel(member: Member, everyone: readonly Member[]): string {
  const label = replicaLabel(member);
  const hasTwin = everyone.some(
    (other) => other !== member && other.role === member.role && replicaLabel(other) === label,
  );
  return hasTwin ? `${label}@${member.id.slice(0, ID_DIGITS)}` : label;
}

function withReplica(metrics: { values: { labels: object }[] }[], replica: string): object[] {
  return metrics.map(({ values, ...metric }) => ({
    ...metric,
    values: values.map((sample) => ({ ...sample, labels: { ...sample.labels, replica } })),
  }));
}

/** A console's view of all the testbed's processes, itself included. */
export class Fleet implements Subject {
  readonly #self: Member;
  readonly #shell: Shell;
  readonly #fabric: Fabric;
  readonly #topology: LiveTopology;
  readonly #leases: LeaseStore;
  readonly #members = new Map<string, Member>();
  /** Processes that have ended while they held a lease, until others take their places. */
  #crashed: Member[] = [];
  #changed: Promise<unknown> = Promise.resolve();

  constructor(self: Member, shell: Shell, fabric: Fabric, { topology, leases }: SettingsStore) {
    this.#self = self;
    this.#shell = shell;
    this.#fabric = fabric;
    this.#topology = topology;
    this.#leases = leases;
  }

  /** Starts to keep track of the other processes. */
  watch(): void {
    this.#fabric.subscribe(ANNOUNCE_SUBJECT, (bytes) => {
      const member = decode(memberSchema, bytes);
      this.#members.set(member.id, member);
    });
    const callTheRoll = (): boolean => this.#fabric.publish(ROLL_CALL_SUBJECT, new Uint8Array());
    this.#fabric.onConnectionChange((connected) => connected && callTheRoll());
    callTheRoll();
  }

  /** Asks every process now, so the answer is never older than the question. */
  async status(): Promise<FleetStatus> {
    if (!this.#fabric.connected) {
      const reasons = this.#shell.reasonsNotReady();
      return { ready: false, reasons, degraded: false, degradedReasons: [], services: [] };
    }
    const topology = this.#topology.current;
    const answers = await this.#ask(this.#everyone(), 'status');
    const running = answers.map(({ member }) => member);
    const services = answers.map((answer) => this.#statusOf(answer));
    const working = running.filter((_, index) => services[index]?.ready);
    const hasStandIn = (member: Member): boolean =>
      isPacketRole(member.role) &&
      member.origin === this.#self.origin &&
      topology
        .localSites()
        .every(
          ({ name }) =>
            !serves(member, name) ||
            working.some((other) => other.role === member.role && serves(other, name)),
        );

    const reasons = missingServices(topology, running);
    const shortages = new Set([...missingReplicas(topology, running), ...this.#crashesNotMadeUp(running)]);
    for (const [index, member] of running.entries()) {
      for (const reason of services[index]?.reasons ?? []) {
        if (hasStandIn(member)) shortages.add(`${member.name}: ${reason}`);
        else reasons.push(`${member.name}: ${reason}`);
      }
    }
    return {
      ready: reasons.length === 0,
      reasons,
      degraded: shortages.size > 0,
      degradedReasons: [...shortages],
      services,
    };
  }

  async reasonsNotReady(): Promise<string[]> {
    return (await this.status()).reasons;
  }

  /** The metrics of every process that answers, told apart by their `service` and `replica` labels. */
  async metrics(): Promise<Registry> {
    const others = this.#everyone().filter(({ id }) => id !== this.#self.id);
    const answers = await this.#ask(this.#fabric.connected ? others : [], 'metrics');
    const everyone = [this.#self, ...answers.map(({ member }) => member)];
    const gathered = answers.map(({ member, value }) =>
      Array.isArray(value) ? withReplica(value, distinctLabel(member, everyone)) : [],
    );
    return AggregatorRegistry.aggregate([await this.#shell.metrics.registry.getMetricsAsJSON(), ...gathered]);
  }

  async metricsText(): Promise<string> {
    return (await this.metrics()).metrics();
  }

  /**
   * Stores what `edit` makes of the topology, and resolves once every running service has applied it.
   * One that is down applies it as it starts. What `edit` throws comes out unchanged.
   */
  changeTopology(edit: (topology: Topology) => Topology): Promise<Topology> {
    const changing = this.#changed.then(() => this.#change(edit));
    this.#changed = changing.catch(() => undefined);
    return changing;
  }

  async #change(edit: (topology: Topology) => Topology): Promise<Topology> {
    if (!this.#fabric.connected) throw new Problem(503, 'nothing was changed: the broker is away');
    const revision = await this.#topology.store(edit);
    const request = encode(revision);
    const failures: string[] = [];
    for (const role of ROLES) {
      const members = this.#everyone().filter((member) => member.role === role);
      for (const { member, failure } of await this.#ask(members, 'apply', request)) {
        // A replica without a share catches up with the store before it takes one.
        if (failure !== undefined && !this.#isRevoked(member)) failures.push(`${member.name}: ${failure}`);
      }
    }
    await this.#topology.apply(revision);
    if (failures.length === 0) return this.#topology.current;
    throw new Problem(503, `the change is stored, but not yet in force everywhere (${failures.join('; ')})`);
  }

  #everyone(): Member[] {
    return [...this.#members.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  #leaseOf(member: Member): Lease | undefined {
    return this.#leases.table.leases.findLast(({ id }) => id === member.id);
  }

  #hasShare(member: Member): boolean {
    const lease = this.#leaseOf(member);
    return lease !== undefined && isInForce(lease, this.#leases.table.generation);
  }

  #isRevoked(member: Member): boolean {
    return this.#leaseOf(member)?.revoked === true;
  }

  /** Replicas that were started without `--replica` promise no number, so only a crash shows that one is missing. */
  #crashesNotMadeUp(running: readonly Member[]): string[] {
    const tookPlaceOf = (former: Member, member: Member): boolean =>
      member.role === former.role && this.#leaseOf(member)?.index === this.#leaseOf(former)?.index;
    this.#crashed = this.#crashed.filter(
      (former) => this.#leaseOf(former) && !running.some((member) => tookPlaceOf(former, member)),
    );
    return this.#crashed.map(({ name }) => `${name} is not running`);
  }

  #statusOf({ member, value, failure }: Answer): ServiceStatus {
    const reasons = failure === undefined ? z.array(z.string()).parse(value) : [failure];
    if (member.origin !== this.#self.origin) reasons.push('was started with another topology');
    if (reasons.length === 0 && isPacketRole(member.role) && !this.#hasShare(member))
      reasons.push('has no share of the flows yet');
    const { name, role, replica, pid } = member;
    return { name, role, replica, pid, ready: reasons.length === 0, reasons };
  }

  /** A member that the broker no longer knows has ended: it is forgotten, and gives no answer. */
  async #ask(members: readonly Member[], question: Question, request?: Uint8Array): Promise<Answer[]> {
    const asking = members.map(async (member): Promise<Answer[]> => {
      try {
        const reply = await this.#fabric.nats.request(questionSubject(member.id, question), request, {
          timeout: this.#isRevoked(member) ? REVOKED_TIMEOUT_MS : TIMEOUT_MS[question],
        });
        return [{ member, ...decode(answerSchema, reply.data) }];
      } catch (error) {
        if (isNobodyThere(error)) {
          if (this.#members.delete(member.id) && (this.#hasShare(member) || this.#isRevoked(member)))
            this.#crashed.push(member);
          return [];
        }
        return [{ member, failure: `does not answer (${messageOf(error)})` }];
      }
    });
    return (await Promise.all(asking)).flat();
  }
}
