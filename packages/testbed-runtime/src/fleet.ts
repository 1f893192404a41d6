import { RequestError } from '@nats-io/transport-node';
import type { Fabric } from '@underpass/fabric';
import type { Shell, Subject } from '@underpass/service-kit';
import { messageOf, Problem } from '@underpass/service-kit';
import type { Topology } from '@underpass/topology';
import { AggregatorRegistry, type Registry } from 'prom-client';
import { z } from 'zod';
import { coverageGaps } from './coverage.ts';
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
import { type Replica, ROLES, type Role } from './roles.ts';

const TIMEOUT_MS: Readonly<Record<Question, number>> = { status: 2000, metrics: 2000, apply: 10_000 };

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
  readonly #members = new Map<string, Member>();
  #changed: Promise<unknown> = Promise.resolve();

  constructor(self: Member, shell: Shell, fabric: Fabric, topology: LiveTopology) {
    this.#self = self;
    this.#shell = shell;
    this.#fabric = fabric;
    this.#topology = topology;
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
    if (!this.#fabric.connected)
      return { ready: false, reasons: this.#shell.reasonsNotReady(), services: [] };
    const answers = await this.#ask(this.#everyone(), 'status');
    const services = answers.map((answer) => this.#statusOf(answer));
    const reasons = [
      ...coverageGaps(
        this.#topology.current,
        answers.map(({ member }) => member),
      ),
      ...services.flatMap(({ name, reasons }) => reasons.map((reason) => `${name}: ${reason}`)),
    ];
    return { ready: reasons.length === 0, reasons, services };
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
        if (failure !== undefined) failures.push(`${member.name}: ${failure}`);
      }
    }
    await this.#topology.apply(revision);
    if (failures.length === 0) return this.#topology.current;
    throw new Problem(503, `the change is stored, but not yet in force everywhere (${failures.join('; ')})`);
  }

  #everyone(): Member[] {
    return [...this.#members.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  #statusOf({ member, value, failure }: Answer): ServiceStatus {
    const reasons = failure === undefined ? z.array(z.string()).parse(value) : [failure];
    if (member.origin !== this.#self.origin) reasons.push('was started with another topology');
    const { name, role, replica, pid } = member;
    return { name, role, replica, pid, ready: reasons.length === 0, reasons };
  }

  /** A member that the broker no longer knows has ended: it is forgotten, and gives no answer. */
  async #ask(members: readonly Member[], question: Question, request?: Uint8Array): Promise<Answer[]> {
    const timeout = TIMEOUT_MS[question];
    const asking = members.map(async (member): Promise<Answer[]> => {
      try {
        const reply = await this.#fabric.nats.request(questionSubject(member.id, question), request, {
          timeout,
        });
        return [{ member, ...decode(answerSchema, reply.data) }];
      } catch (error) {
        if (error instanceof RequestError && error.isNoResponders()) {
          this.#members.delete(member.id);
          return [];
        }
        return [{ member, failure: `does not answer (${messageOf(error)})` }];
      }
    });
    return (await Promise.all(asking)).flat();
  }
}
