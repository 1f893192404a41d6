import { randomUUID } from 'node:crypto';
import type { Arena } from '@underpass/dataplane';
import { type BrokerSettings, connectFabric, type Fabric, Stage } from '@underpass/fabric';
import type { Log, Metrics } from '@underpass/service-kit';
import { type ReadinessCheck, Shell } from '@underpass/service-kit';
import type { Site, Topology } from '@underpass/topology';
import type { FastifyInstance } from 'fastify';
import { Fleet } from './fleet.ts';
import { type LiveTopology, originOf } from './live-topology.ts';
import { joinFleet } from './member.ts';
import { type Member, replicaLabel } from './messages.ts';
import { isPacketRole, type Replica, type Role } from './roles.ts';
import { ServedSites } from './served-sites.ts';
import { SettingsStore } from './store.ts';

/** All that a service gets from its process. */
export interface ServiceContext {
  /** Add routes and plugins; the kit adds the probes and listens once `start` has resolved. */
  readonly app: FastifyInstance;
  readonly log: Log;
  readonly metrics: Metrics;
  /** Connected, and closed by the kit after the service's own clean-ups. */
  readonly fabric: Fabric;
  readonly topology: Pick<LiveTopology, 'current' | 'onChange'>;
  /** Counted from 0. No other encapsulator, NIC or decapsulator of the same role and site has the same. */
  readonly replicaIndex: number;
  /** How many copies of a KV bucket the broker should keep. */
  readonly storeReplicas: number;
  /** The whole testbed. Only a console's knows the other processes. */
  readonly fleet: Pick<Fleet, 'status' | 'metrics' | 'changeTopology'>;
  /** Whether to run sample traffic before it starts, so that its first packets are as fast as later ones. */
  readonly warmsUp: boolean;
  /** Aborts when the process is told to stop. */
  readonly signal: AbortSignal;
  /** What signs the site's Map-Registers: the same in every process. It can change if the store is lost. */
  siteKey(site: Site): Uint8Array;
  /** The service's place on the data path, for its replica's share. The kit closes it. */
  openStage(arena: Arena): Stage;
  /**
   * Opens something for each site that this process serves, and stops it if the site is removed. That is done
   * before any change hook that is added later runs.
   */
  serveSites<Served extends { stop(): void }>(open: (site: Site) => Served): Iterable<Served>;
  addReadinessCheck(check: ReadinessCheck): void;
  onClose(cleanUp: () => unknown): void;
}

/** A service's entry point. It must not wait for other services: a readiness check says what is missing. */
export type StartService = (context: ServiceContext) => unknown;

export interface ServiceOptions {
  readonly role: Role;
  readonly topology: Topology;
  readonly broker: BrokerSettings;
  readonly host?: string;
  readonly port?: number;
  /** All local sites when absent. */
  readonly sites?: readonly string[];
  readonly replica?: Replica;
  readonly storeReplicas?: number;
  /** Processes share topology changes only within one run. */
  readonly run?: string;
  /** Ends the wait for the broker. */
  readonly signal?: AbortSignal;
}

export interface RunningService {
  readonly url: string;
  readonly context: ServiceContext;
  /** As /readyz has them. */
  reasonsNotReady(): string[] | Promise<string[]>;
  close(): Promise<void>;
}

function describeMember({
  role,
  topology,
  sites,
  replica = { index: 0, count: 1 },
  run = '',
}: ServiceOptions): Member {
  if (sites && !isPacketRole(role)) throw new Error(`the ${role} serves every site, so it takes no --site`);
  const share = replica.count > 1 ? ` ${replica.index + 1}/${replica.count}` : '';
  const name = `${role}${sites ? `[${sites.join(',')}]` : ''}${share}`;
  const origin = originOf(topology, run);
  return { id: randomUUID(), name, role, replica, sites: sites && [...sites], pid: process.pid, origin };
}

function reportOnFabric(shell: Shell, fabric: Fabric): void {
  const { counters } = fabric;
  shell.addReadinessCheck(() => (fabric.connected ? undefined : 'not connected to the broker'));
  shell.metrics.counter(
    { name: 'underpass_broker_reconnects_total', help: 'Times that the broker was found again' },
    () => counters.reconnects,
  );
  shell.metrics.counter(
    {
      name: 'underpass_broker_message_errors_total',
      help: 'Broker messages that came to nothing',
      labels: ['reason'],
    },
    () => (['malformed', 'failed', 'unsent'] as const).map((reason) => [{ reason }, counters[reason]]),
  );
}

async function assemble(
  start: StartService,
  options: ServiceOptions,
  shell: Shell,
  member: Member,
): Promise<RunningService> {
  const { storeReplicas = 1, signal = new AbortController().signal } = options;
  const { app, log, metrics } = shell;
  await shell.bind();
  const fabric = await connectFabric({ ...options.broker, name: `underpass ${member.name}`, log, signal });
  shell.onClose(() => fabric.close());
  reportOnFabric(shell, fabric);

  const store = new SettingsStore(shell, fabric, {
    topology: options.topology,
    member,
    replicas: storeReplicas,
  });
  await store.load(signal);
  const { topology, lease } = store;
  // A site may have been added while the testbed ran, or removed.
  for (const name of member.sites ?? []) {
    const { external } = options.topology.sites.get(name) ?? topology.current.site(name);
    if (external) throw new Error(`site "${name}" is external, so it has no services`);
  }

  const fleet = new Fleet(member, shell, fabric, store);
  const subject = member.role === 'console' ? fleet : shell;
  if (subject === fleet) fleet.watch();
  const context: ServiceContext = {
    app,
    log,
    metrics,
    fabric,
    topology,
    storeReplicas,
    fleet,
    signal,
    warmsUp: process.env.UNDERPASS_WARM_UP !== '0',
    siteKey: store.keys.of,
    openStage(arena) {
      const { id, role } = member;
      if (!isPacketRole(role)) throw new Error(`no packets pass through the ${role}`);
      const stage = new Stage(fabric, arena, {
        id,
        role,
        onDrop: ({ from }, reason) => metrics.drops.add(topology.current.sites.has(from) ? from : '', reason),
      });
      shell.onClose(() => stage.stop());
      return stage;
    },
    serveSites(open) {
      const served = new ServedSites(member.sites, open);
      served.follow(topology.current);
      topology.onChange((next) => served.follow(next));
      return served;
    },
    replicaIndex: lease?.index ?? member.replica.index,
    addReadinessCheck: (check) => shell.addReadinessCheck(check),
    onClose: (cleanUp) => shell.onClose(cleanUp),
  };
  await start(context);
  await joinFleet(member, shell, fabric, store);
  // Clean-ups run last first, so the service still works while it hands its flows over.
  shell.onClose(() => lease?.leave());
  await store.takeShare(signal);
  const url = await shell.listen(subject);
  return { url, context, reasonsNotReady: () => subject.reasonsNotReady(), close: () => shell.close() };
}

/** Runs one service of the testbed in this process, on loopback and a free port unless told otherwise. */
export async function startService(start: StartService, options: ServiceOptions): Promise<RunningService> {
  const { role, host = '127.0.0.1', port = 0 } = options;
  const member = describeMember(options);
  const shell = new Shell({ service: role, replica: replicaLabel(member), host, port });
  try {
    return await assemble(start, options, shell, member);
  } catch (error) {
    await shell.close();
    throw error;
  }
}
