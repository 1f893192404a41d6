import { grouped } from '@underpass/analysis/wording';
import type { HostList, MappingList, StatusReport } from '@underpass/console';
import { LabClient } from '@underpass/lab';
import type { MapServerStatus } from '@underpass/map-server';
import type { RouterStatus } from '@underpass/router';
import { reportFinding } from '../exit.ts';
import { describeMapServer } from './map-server-status.ts';
import type { ConsoleOptions } from './options.ts';
import { aligned, breakdown, printAnswer } from './printing.ts';
import { describeRouter } from './router-status.ts';

const MAPPINGS_SHOWN = 100;

/** `registrations` is absent when no map-server answers, which the status then explains. */
type Status = StatusReport & Partial<HostList> & { readonly registrations?: MappingList | undefined };

function describeRegistrations({ mappings, total }: MappingList): string[] {
  const rows = mappings.map(({ site, instance, prefix, planes, rco }) => [
    site,
    String(instance),
    prefix,
    planes.join(' ') + (rco ? ' +rco' : ''),
  ]);
  const more = total > rows.length ? [`and ${grouped(total - rows.length)} more`] : [];
  return [...aligned([['SITE', 'INSTANCE', 'PREFIX', 'ACCEPTS'], ...rows]), ...more, ''];
}

function describeHosts(hosts: HostList['hosts']): string[] {
  const rows = hosts.map(({ program, site, underlay, addresses, offered, drops, received }) => [
    program,
    underlay ? `${site} (underlay)` : site,
    addresses.join(' '),
    grouped(received),
    grouped(offered),
    breakdown(drops),
  ]);
  return [...aligned([['PROGRAM', 'SITE', 'ADDRESSES', 'RECEIVED', 'SENT', 'DROPPED'], ...rows]), ''];
}

/** A console of release 0.1.0 does not report its timing. */
function describeTiming({ timing }: Partial<StatusReport>): string[] {
  if (timing === undefined || timing.trusted) return [];
  const { lateShare, meanLateMs, worstLateMs } = timing;
  return [
    'Its timing cannot be trusted, because the machine is busy or the traffic is more than it can carry.',
    `  In the last 5 s it delivered ${Math.round(100 * lateShare)}% of its batches late. It added ${meanLateMs} ms on average, and ${worstLateMs} ms at worst.`,
  ];
}

function describeStatus({
  ready,
  reasons,
  degradedReasons = [],
  timing,
  services,
  traffic,
  registrations,
  hosts,
}: Status): string[] {
  const rows = services.map(({ name, pid, ready }) => [name, String(pid), ready ? 'ready' : 'not ready']);
  return [
    ready ? 'The testbed is ready.' : 'The testbed is not ready:',
    ...reasons.map((reason) => `  ${reason}`),
    ...(degradedReasons.length > 0 ? ['It is degraded. Other replicas carry the flows of these:'] : []),
    ...degradedReasons.map((reason) => `  ${reason}`),
    ...describeTiming({ timing }),
    '',
    ...aligned([['SERVICE', 'PID', 'STATE'], ...rows]),
    '',
    ...(registrations ? describeRegistrations(registrations) : []),
    ...(hosts?.length ? describeHosts(hosts) : []),
    ...aligned([
      ['offered', grouped(traffic.offered)],
      ['delivered', grouped(traffic.delivered)],
      ['dropped', breakdown(traffic.drops)],
      ['in flight', grouped(traffic.inFlight)],
    ]),
  ];
}

async function withDetails(client: LabClient, report: StatusReport): Promise<Status> {
  const [registrations, hosts] = await Promise.all([
    client.mappings({ limit: MAPPINGS_SHOWN }).catch(() => undefined),
    client.hosts().catch(() => undefined),
  ]);
  return { ...report, hosts, registrations };
}

export async function status(options: ConsoleOptions): Promise<void> {
  const client = new LabClient(options.url);
  const report = await client.request<StatusReport | RouterStatus | MapServerStatus>('GET', '/v1/status');
  if (!('service' in report)) printAnswer(options, await withDetails(client, report), describeStatus);
  else if (report.service === 'router') printAnswer(options, report, describeRouter);
  else printAnswer(options, report, describeMapServer);
  if (!report.ready) reportFinding();
}
