// How TCP fares inside TCP. The testbed's own GTE is only a model, so here real routers replace the sites, and
// both TCP stacks are the kernel's. Each plane has its own pair of sites, and the pairs run at the same time, so
// that whatever else the machine is doing strikes both alike.

import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Table } from '@underpass/experiments';
import { type Lab, startLab } from '../lab.ts';
import { type Program, UNDERPASS } from '../program.ts';
import { Method, type Run, type Sweep } from './method.ts';
import { tablesOf } from './tables.ts';

export type { Sweep } from './method.ts';
export { TABLE_NAMES } from './tables.ts';

const WORKLOAD = fileURLToPath(new URL('workload.js', import.meta.url));
const START_TIMEOUT_MS = 90_000;
const POLL_MS = 20;

/** Starts a router, and then becomes the workload. Its arguments are named in `startSite`. */
const SITE_SCRIPT = `node=$1 underpass=$2 topology=$3 site=$4 congestion=$5; shift 5
[ -z "$congestion" ] || echo "$congestion" > /proc/sys/net/ipv4/tcp_congestion_control || exit
printf %s "$topology" | "$node" "$underpass" router - --site "$site" --tun overlay0 --port 0 >&2 &
exec "$node" "$@"`;

interface Pair {
  readonly plane: (typeof Method.planes)[number];
  readonly client: string;
  readonly server: string;
}

interface Point {
  readonly loss: number;
  readonly delayMs: number;
  readonly seed: number;
}

const PAIRS: readonly Pair[] = Method.planes.map((plane) => ({
  plane,
  client: `${plane}-client`,
  server: `${plane}-server`,
}));

const numberOf = (site: string): number =>
  1 + PAIRS.flatMap(({ client, server }) => [client, server]).indexOf(site);
const addressOf = (site: string): string => `10.${numberOf(site)}.0.1`;

function sitesOf({ plane, client, server }: Pair): Record<string, { eids: string[]; rlocs: string[] }> {
  const settingsOf = (site: string) => ({
    eids: [`10.${numberOf(site)}.0.0/16`],
    addresses: [`${addressOf(site)}/16`],
    rlocs: [`192.0.2.${numberOf(site)}`],
    planes: [plane],
  });
  return { [client]: settingsOf(client), [server]: settingsOf(server) };
}

function startSite(
  lab: Lab,
  { congestion = '' }: Sweep,
  pair: Pair,
  site: string,
  workload: readonly string[],
): Program {
  const topology = JSON.stringify({ sites: sitesOf(pair) });
  const args = [process.execPath, UNDERPASS, topology, site, congestion, WORKLOAD, ...workload];
  return lab.spawn(site, ['sh', '-c', SITE_SCRIPT, 'sh', ...args], { underlay: true });
}

/** New routers in new namespaces, so that no connection remembers the losses of an earlier run. */
async function runPoint(lab: Lab, sweep: Sweep, { loss, delayMs, seed }: Point): Promise<Run[]> {
  const { rate, seconds } = sweep;
  const setLinks = async (share: number): Promise<void> => {
    const settings = { mtu: Method.mtu, queueMs: Method.queueMs, rate, delayMs, seed, loss: share };
    for (const { client, server } of PAIRS) await lab.link(client, server, settings);
  };
  // The connections open before the loss begins, as a lost SYN would only delay the start.
  await setLinks(0);
  const ends = PAIRS.map((pair) => ({
    pair,
    server: startSite(lab, sweep, pair, pair.server, ['serve']),
    client: startSite(lab, sweep, pair, pair.client, [addressOf(pair.server), String(seconds)]),
  }));
  await Promise.all(
    ends.map(({ client }) => client.waitFor(/^connected$/m, { timeoutMs: START_TIMEOUT_MS })),
  );
  await setLinks(loss);
  for (const { client } of ends) client.stdin.write('go\n');
  const timeoutMs = START_TIMEOUT_MS + 2000 * seconds;
  await Promise.all(ends.map(({ client }) => client.waitFor(/^connected\n\{.*\}\n/, { timeoutMs })));

  const hosts = await lab.hosts();
  const runs = ends.map(({ pair, client }): Run => {
    const notices = hosts.filter(({ site }) => site in sitesOf(pair)).flatMap((host) => host.notices);
    return { plane: pair.plane, loss, delayMs, notices, ...JSON.parse(client.stdout.split('\n')[1] ?? '') };
  });
  // They are killed, since `exec` would otherwise wait for the stream's unsent data.
  await Promise.all(ends.flatMap(({ client, server }) => [client.stop('SIGKILL'), server.stop('SIGKILL')]));
  while ((await lab.hosts()).length > 0) await sleep(POLL_MS);
  return runs;
}

/** A network namespace may choose only among those that the machine allows to every user. */
function requireAllowed(congestion: string): void {
  const allowed = readFileSync('/proc/sys/net/ipv4/tcp_allowed_congestion_control', 'utf8').trim().split(' ');
  if (allowed.includes(congestion)) return;
  throw new RangeError(
    `the congestion control must be ${allowed.join(' or ')}; the sysctl net.ipv4.tcp_allowed_congestion_control can allow others`,
  );
}

/** The repeats are the outer loop, so a slow spell of the machine widens the spread rather than moving one point. */
export async function measureTcpOverTcp(sweep: Sweep, onProgress: (line: string) => void): Promise<Table[]> {
  if (sweep.congestion !== undefined) requireAllowed(sweep.congestion);
  const points = Array.from({ length: sweep.repeats }, (_, repeat) =>
    sweep.delaysMs.flatMap((delayMs) =>
      sweep.losses.map((loss): Point => ({ loss, delayMs, seed: repeat + 1 })),
    ),
  ).flat();
  const lab = await startLab({ sites: Object.assign({}, ...PAIRS.map(sitesOf)) });
  try {
    const runs: Run[] = [];
    for (const [index, point] of points.entries()) {
      const loss = point.loss.toLocaleString('en-US', { style: 'percent', maximumFractionDigits: 4 });
      onProgress(`run ${index + 1} of ${points.length}: ${point.delayMs} ms of delay, ${loss} loss`);
      runs.push(...(await runPoint(lab, sweep, point)));
    }
    return tablesOf(sweep, runs);
  } finally {
    await lab.stop();
  }
}
